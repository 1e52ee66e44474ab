// The commands that show what a run has published.
import { describeIncident } from '../../analysis/detection/describe'
import { checkOutput } from '../../config/resolve'
import { spanOf } from '../../history/question'
import { checkRegistry } from '../../jobs/sources/topic-survey'
import { loadKernels } from '../../kernels/variants'
import { channelsWithLoss, checkKey, checkSpan } from '../../runs/published'
import type { Run } from '../../runs/run'
import { groupDeadLetters, readDeadLetters, toDeadLetterLine } from '../../sinks/dead-letters'
import { checkDetects, latestIncidents, toIncidentResult } from '../../sinks/incidents'
import { OutFolder } from '../../sinks/out-folder'
import { writeDeadLetters, writeIncidents, writeScores } from '../../sinks/row-files'
import { Q_MISSING, checkDelivery, deliverWindows } from '../../sinks/window-sink'
import { excerpt, forTerminal } from '../../support/text'
import { type Command, type ConnectedContext, onRun } from '../command'
import { count, deadLetterText } from '../format'
import { jsonPrinter, textPrinter } from '../printers'

const SAMPLES = 3

export const exportCommand: Command = {
  summary: 'write or print what a run has published',
  examples: ['--job telemetry --out results', '--job telemetry --run 2 --json --verify', '--job pumps --key pump-7'],
  run: onRun(async (run, context) => {
    const [{ options, terminal, log }, { job, run: number, choices }] = [context, run.manifest]
    const [{ out, format = 'csv', json, verify = false, key }, span] = [options, spanOf(options)]
    checkOutput(options, choices)
    checkKey(run, key)
    checkSpan(run, span)
    checkDelivery(run, { verify, format, key })
    if (verify && !run.settings.fleet) checkRegistry(run.manifest, context)

    const printer = json ? jsonPrinter(terminal) : out === undefined ? textPrinter(terminal) : null
    const verifyWith = verify ? loadKernels(options.kernel).kernels : null
    const folder = out === undefined ? null : await OutFolder.create(out, run.settings, format)
    let [windows, withoutQ] = [0, 0]
    try {
      for await (const window of deliverWindows(context, run, { folder, verifyWith, key, span, sorted: true })) {
        windows++
        withoutQ += Number(window.warnings.includes(Q_MISSING))
        await printer?.print(window)
      }
    } finally {
      await folder?.close()
    }
    await printer?.end()

    if (windows === 0 && (span.from ?? span.to) !== undefined)
      terminal.warn(`No window starts in that span. tsqr query --job ${job} shows the run's.`)
    else if (windows === 0 && key !== undefined)
      terminal.warn(`Run ${number} has no window of the device ${excerpt(key)}. Leave out --key to see them all.`)
    if (out !== undefined) {
      const stepMs = run.settings.hopMs ?? run.settings.windowMs ?? 1
      const [from, to] = [span.from, span.to].map((timeMs) => timeMs && Math.ceil(timeMs / stepMs) * stepMs)
      for (const write of [writeScores, writeDeadLetters, writeIncidents])
        await write(out, log, run, { key, format, span: { from, to } })
      terminal.info(`Wrote ${count(windows, 'window')} of run ${number} to ${forTerminal(out)}.`)
    }
    if (withoutQ > 0)
      terminal.warn(
        `Q is missing for ${count(withoutQ, 'window')}: it is still to be assembled, or has expired. Export again later, or make it anew with tsqr replay.`,
      )
    return reportLoss(run, context)
  }),
}

/** Gives the exit code. Scores are meant to expire, as Q is, so their loss is only a warning. */
async function reportLoss(run: Run, { log, options, terminal }: ConnectedContext): Promise<number> {
  const ofFiles = options.out === undefined ? [] : (['dead-letters', 'incidents', 'scores'] as const)
  const lost = await channelsWithLoss(log, run, ['results', ...ofFiles, 'late'])
  for (const channel of lost) {
    const loss = `This export lacks records that Kafka has removed from ${run.topic(channel)}.`
    const check = channel === 'scores' ? '' : " Then check the topic's retention against tsqr describe."
    terminal.warn(`${loss} Make them anew with tsqr replay.${check}`)
  }
  return lost.some((channel) => channel !== 'scores') ? 1 : 0
}

export const incidents: Command = {
  summary: "list a run's incidents, with the sensors to blame",
  ownFlags: { '--open': 'only those that are still open' },
  examples: ['--job pumps', '--job pumps --open', '--job pumps --key pump-7 --json'],
  run: onRun(async (run, { log, options, own, terminal }) => {
    const { key, json } = options
    const span = spanOf(options)
    checkDetects(run)
    checkKey(run, key)
    const all = await latestIncidents(log, run, { key, span })
    const open = all.filter(({ status }) => status === 'open')
    const shown = own.open ? open : all
    if (json) return terminal.printJson(shown.map(toIncidentResult))
    for (const one of shown)
      await terminal.print(`${one.status === 'open' ? 'open  ' : 'closed'}  ${describeIncident(one)}`)
    const which = `${key === undefined ? '' : ' of that device'}${(span.from ?? span.to) === undefined ? '' : ' in that span'}`
    const total = count(all.length, 'incident')
    await terminal.print(`Run ${run.manifest.run} has ${total}${which}, ${count(open.length)} open.`)
  }),
}

export const deadLetters: Command = {
  summary: "show a run's rejected rows by reason, with samples",
  ownFlags: { '--all': 'every one, as JSON lines' },
  examples: ['--job telemetry', '--job telemetry --all'],
  run: onRun(async (run, { log, options, own, terminal }) => {
    checkKey(run, options.key)
    const batches = readDeadLetters(log, run, { key: options.key })
    if (own.all) {
      for await (const letters of batches) await terminal.printJson(letters.map(toDeadLetterLine))
      return
    }
    const groups = await groupDeadLetters(batches, SAMPLES)
    const none = `Run ${run.manifest.run} has rejected no row${options.key === undefined ? '' : ' of that device'}.`
    await (options.json ? terminal.printJson(groups) : terminal.print(deadLetterText(groups) || none))
  }),
}
