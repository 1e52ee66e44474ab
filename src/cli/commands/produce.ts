import { chooseColumns } from '../../config/columns'
import { tableOptionsOf } from '../../config/layout'
import { withServices } from '../../drivers/services'
import { openDestination, sendTable, sentFields } from '../../jobs/admin/produce'
import { simulate } from '../../jobs/sources/simulator'
import { openTable } from '../../input/files'
import { unlessAborted } from '../../support/clock'
import { UsageError, refuse } from '../../support/errors'
import { excerpt } from '../../support/text'
import type { Command, CommandContext } from '../command'
import { count, leftOutText } from '../format'

export const produce: Command = {
  name: 'produce',
  summary: "put a file's rows, or the simulator's, on a topic",
  ownFlags: {
    '--pace': 'send the rows as far apart as --time says',
    '--simulate': 'send simulated rows until stopped',
  },
  examples: ['--input pumps.csv --time datetime --topic pumps --pace', '--simulate --topic telemetry'],
  stopsCleanly: true,
  async run(context) {
    const { options, own, terminal, signal } = context
    const { topic, input } = options
    if (topic === undefined) throw new UsageError('tsqr produce needs --topic NAME.')
    refuse((input !== undefined) === Boolean(own.simulate), 'tsqr produce needs either --input FILE or --simulate.')
    refuse(options.devices && !own.simulate, '--devices needs --simulate.')
    refuse(own.pace && options.time === undefined, '--pace needs --time COLUMN.')
    if (input !== undefined) return produceFile(input, topic, context)
    await withServices(options, terminal, async (services) => {
      // A fleet sends plain JSON, so it has no schema to register.
      const registry = options.devices === undefined ? services.registry : null
      const to = await openDestination({ ...services, registry }, topic, options)
      terminal.info(`Sending simulated rows to ${topic} on ${services.description}, until stopped.`)
      await simulate(to, { options, logger: terminal, signal })
    })
  },
}

async function produceFile(
  path: string,
  topic: string,
  { options, own, terminal, signal }: CommandContext,
): Promise<void> {
  const table = await unlessAborted(openTable(path, tableOptionsOf(options, terminal)), signal)
  if (table === null) return
  try {
    const columns = chooseColumns(options, table.sourceColumns, null)
    const { by, pivot, time } = sentFields(table.sourceColumns, options)
    const hasLabels = by.length + pivot.length > 0
    const leftOut = leftOutText(table.sourceColumns, [...columns, ...by, ...pivot])
    for (const note of [...table.notes, ...leftOut]) terminal.info(note)
    if (hasLabels) terminal.info(`Each row is a JSON record${time ? `, with its time in ${excerpt(time)}` : ''}.`)
    else if (table.sourceColumns.some(({ kind }) => kind === 'text'))
      terminal.info('To send a column of text too, name it with --by or --pivot.')
    await withServices(options, terminal, async (services) => {
      const to = await openDestination({ ...services, registry: hasLabels ? null : services.registry }, topic, options)
      const rows = await sendTable(table, { columns, time, by, pivot, pace: Boolean(own.pace), signal }, to)
      terminal.info(
        `Sent ${count(rows, 'row')} of ${count(columns.length, 'column')} to ${topic} on ${services.description}.`,
      )
    })
  } finally {
    await table.close()
  }
}
