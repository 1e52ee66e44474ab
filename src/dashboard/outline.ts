import { count } from '../cli/format'
import type { Driver } from '../log/log'
import type { Run } from '../runs/run'
import { hasKeys } from '../sinks/published'
import { formatDuration } from '../support/duration'
import type { Outline } from './view'

export interface Circumstances {
  /** The job's work is over, so that it is not running is no fault. */
  readonly ended: boolean
  readonly keepsHistory: boolean
}

export function outlineOf(
  { manifest, settings, channels }: Run,
  driver: Driver,
  { ended, keepsHistory }: Circumstances,
): Outline {
  const { id, job, run, origin, input, choices } = manifest
  const { layout, algo, refine, windowMs, baseline, center, standardize, fleet } = settings
  const centring = standardize ? 'standardized' : center ? 'centred' : 'none'
  const by = hasKeys(settings) ? (layout.sampling?.by.join('/') ?? null) : null
  const description = [
    origin === 'topic' ? `topic ${input}` : origin,
    refine ? `${algo} with refinement` : algo,
    ...(by !== null ? [`a matrix for each ${by}`] : fleet ? [] : [count(layout.columns.length, 'column')]),
    windowMs === null ? 'one window' : `${formatDuration(windowMs)} windows`,
    ...(centring === 'none' ? [] : [centring]),
    driver === 'kafka' ? 'on Kafka' : driver,
  ]
  return {
    id,
    job,
    run,
    description: description.join(' · '),
    live: !ended && origin !== 'file' && manifest.replayOf === null,
    windowed: windowMs !== null,
    centred: centring !== 'none',
    hasHistory: settings.hopMs === null && !settings.cumulative && keepsHistory,
    by,
    detects: channels.includes('scores'),
    axis: origin === 'file' && choices.time === undefined && !layout.sampling?.source ? 'row' : 'time',
    baseline: baseline && !fleet ? { t2Limit: baseline.t2Limit, speLimit: baseline.speLimit } : null,
  }
}
