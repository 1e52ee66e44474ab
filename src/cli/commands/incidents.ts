import { describeIncident } from '../../analysis/detection/describe'
import { spanOf } from '../../history/options'
import { checkDetects, latestIncidents, toIncidentResult } from '../../sinks/incidents'
import { checkKey } from '../../sinks/published'
import { type Command, onRun } from '../command'
import { count } from '../format'

export const incidents: Command = {
  name: 'incidents',
  summary: "list a run's incidents, with the sensors to blame",
  ownFlags: { '--open': 'only those that are still open' },
  examples: ['--job pumps', '--job pumps --open', '--job pumps --key pump-7 --json'],
  run: onRun(async (run, { log }, { options, own, terminal }) => {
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
    await terminal.print(
      `Run ${run.manifest.run} has ${count(all.length, 'incident')}${which}, ${count(open.length)} open.`,
    )
  }),
}
