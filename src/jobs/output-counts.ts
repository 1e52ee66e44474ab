import type { Run } from '../runs/run'
import { hasKeys } from '../sinks/published'
import type { Listeners } from './session-output'

/** Counts what a session delivers, for its summary. */
export class OutputCounts {
  private readonly counts = { windows: 0, failedWindows: 0 }
  private readonly devices = new Set<string>()
  private incidents = 0

  constructor(private readonly run: Run) {}

  /** The same listeners, with the counting before each. */
  counting({ onWindow, onIncident, onLate }: Listeners): Listeners {
    const { counts, devices } = this
    const maxDevices = this.run.settings.fleet?.maxDevices ?? 0
    return {
      onLate,
      onWindow:
        onWindow &&
        ((window) => {
          counts.windows++
          counts.failedWindows += Number(window.status === 'failed')
          if (window.key !== undefined && devices.size < maxDevices) devices.add(window.key)
          return onWindow(window)
        }),
      onIncident: (incident) => {
        this.incidents += Number(incident.status === 'open')
        return onIncident?.(incident)
      },
    }
  }

  summary(): { windows: number; failedWindows: number; devices?: number; incidents?: number } {
    const { settings, channels } = this.run
    return {
      ...this.counts,
      ...(hasKeys(settings) && { devices: this.devices.size }),
      ...(channels.includes('incidents') && { incidents: this.incidents }),
    }
  }
}
