import { groupDeadLetters, readDeadLetters, toDeadLetterLine } from '../../sinks/dead-letters'
import { checkKey } from '../../sinks/published'
import { type Command, onRun } from '../command'
import { deadLetterText } from '../format'

const SAMPLES = 3

export const deadLetters: Command = {
  name: 'dead-letters',
  summary: "show a run's rejected rows by reason, with samples",
  ownFlags: { '--all': 'every one, as JSON lines' },
  examples: ['--job telemetry', '--job telemetry --all'],
  run: onRun(async (run, { log }, { options, own, terminal }) => {
    checkKey(run, options.key)
    const batches = readDeadLetters(log, run, undefined, options.key)
    if (own.all) {
      for await (const letters of batches) await terminal.printJson(letters.map(toDeadLetterLine))
      return
    }
    const groups = await groupDeadLetters(batches, SAMPLES)
    const none = `Run ${run.manifest.run} has rejected no row${options.key === undefined ? '' : ' of that device'}.`
    await (options.json ? terminal.printJson(groups) : terminal.print(deadLetterText(groups) || none))
  }),
}
