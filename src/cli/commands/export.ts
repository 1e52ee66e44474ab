import { spanOf } from '../../history/options'
import { exportRun } from '../../jobs/admin/export'
import { loadKernels } from '../../kernels/variants'
import { channelsWithLoss } from '../../sinks/published'
import { Q_MISSING } from '../../sinks/window-sink'
import { excerpt, forTerminal } from '../../support/text'
import type { Channel } from '../../topology/stage'
import { type Command, onRun } from '../command'
import { count } from '../format'
import { jsonPrinter, textPrinter } from '../window-printer'

export const exportCommand: Command = {
  name: 'export',
  summary: 'write or print what a run has published',
  examples: ['--job telemetry --out results', '--job telemetry --run 2 --json --verify', '--job pumps --key pump-7'],
  run: onRun(async (run, services, { options, terminal }) => {
    const [{ out, format = 'csv', json, verify, key }, span] = [options, spanOf(options)]
    const printer = json ? jsonPrinter(terminal) : out === undefined ? textPrinter(terminal) : null
    const verifyWith = verify ? loadKernels(options.kernel).kernels : null
    let [windows, withoutQ] = [0, 0]
    for await (const window of exportRun(services, run, { out, format, key, span, verifyWith })) {
      windows++
      withoutQ += Number(window.warnings.includes(Q_MISSING))
      await printer?.print(window)
    }
    await printer?.end()
    const { job, run: number } = run.manifest
    if (windows === 0 && (span.from ?? span.to) !== undefined)
      terminal.warn(`No window starts in that span. tsqr query --job ${job} shows the run's.`)
    else if (windows === 0 && key !== undefined)
      terminal.warn(`Run ${number} has no window of the device ${excerpt(key)}. Leave out --key to see them all.`)
    if (out !== undefined) terminal.info(`Wrote ${count(windows, 'window')} of run ${number} to ${forTerminal(out)}.`)
    if (withoutQ > 0)
      terminal.warn(
        `Q is missing for ${count(withoutQ, 'window')}: it is still to be assembled, or has expired. Export again later, or make it anew with tsqr replay.`,
      )
    const ofFiles: Channel[] = out === undefined ? [] : ['dead-letters', 'incidents', 'scores']
    const lost = await channelsWithLoss(services.log, run, ['results', ...ofFiles, 'late'])
    for (const channel of lost) {
      const check = channel === 'scores' ? '' : " Then check the topic's retention against tsqr describe."
      terminal.warn(
        `This export lacks records that Kafka has removed from ${run.topic(channel)}. Make them anew with tsqr replay.${check}`,
      )
    }
    // Scores are meant to expire, as Q is, so their loss is only a warning.
    return lost.some((channel) => channel !== 'scores') ? 1 : 0
  }),
}
