// A restart reads a block's waiting rows again, and trusts each to meet the same fate. Under other rules it may not, so
// they are read here once and saved. What was published decides: a dead letter stays one, and any other row is new.
import assert from 'node:assert'
import { createRowDecoder } from '../../../input/rows'
import { InputChangedError } from '../../../log/log'
import type { Checkpoint } from '../../../serde/records/checkpoint'
import { deadLetterRecord } from '../../../topology/dead-letters'
import { BlockBuffer } from '../../../topology/stages/local/block-buffer'
import { deadRow, timeOf } from '../../../topology/stages/local/row-runs'
import { Panes, isLeftOut } from '../../../topology/time/panes'
import { recordsOf, valuesOf } from '../../published'
import type { HaltedTask } from './migrate'

export async function saveBufferedRows(stored: Checkpoint, task: HaltedTask): Promise<Checkpoint> {
  const [{ local }, { log, registry, run, partition, outputs }] = [stored, task]
  if (!local?.windows.some(({ bufferedOffset }) => bufferedOffset >= 0)) return stored
  const { settings, schemaIds } = run.manifest
  const [position] = stored.positions
  const panes = new Panes(settings)
  const totals = { ...local.totals }
  const open = new Map(
    local.windows.map((state) => [state.tally.window, { state, buffer: new BlockBuffer(state, settings), found: 0 }]),
  )
  const dead = new Set<string>()
  for await (const { offset, index } of valuesOf(log, run, 'dead-letters', { partition }))
    if (offset >= position.restoreFrom) dead.add(`${offset}/${index}`)

  const decoder = createRowDecoder(settings.layout, registry)
  const end = position.processedTo + Number(local.partial !== null)
  for await (const records of recordsOf(log, run, 'rows', { partition, offset: position.restoreFrom, end })) {
    await decoder.prepare(records)
    for (const record of records) {
      const decoded = decoder.decode(record)
      const rows = record.offset === local.partial?.offset ? local.partial.rowsTaken : decoded.rows
      for (let index = 0; index < rows && !decoded.skipped; index++) {
        const timeMs = timeOf(decoded, index)
        const window = open.get(panes.paneOf(timeMs))
        if (!window || decoded.skippedRows?.[index] || isLeftOut(timeMs, settings)) continue
        const { bufferedOffset, bufferedIndex } = window.state
        const isInBlock = bufferedOffset < 0 || (record.offset - bufferedOffset || index - bufferedIndex) < 0
        if (isInBlock || dead.has(`${record.offset}/${index}`)) continue
        window.found++
        const fault = decoded.faults?.get(index)
        if (fault === undefined) {
          assert(window.buffer.append(record, decoded, index, index + 1) > index, 'More rows wait than a block holds')
          continue
        }
        outputs.push(deadLetterRecord(deadRow({ settings, partition }, record, decoded, index, fault), schemaIds))
        window.buffer.tally.rejected++
        totals.rejected++
        totals.rows--
      }
    }
  }

  const windows = Array.from(open.values(), ({ state, buffer, found }) => {
    // Format 1 did not count the rows, and knows only that there were some.
    if (state.savedRows + found < (state.bufferedRows ?? Number(state.bufferedOffset >= 0)))
      throw new InputChangedError(`Partition ${partition} of ${run.topic('rows')} has lost rows of an open window`)
    const whole = buffer.state('all')
    buffer.close()
    return { ...whole, bufferedRows: whole.savedRows }
  })
  const positions = [{ ...position, restoreFrom: position.processedTo }]
  return { ...stored, positions, local: { ...local, windows, totals } }
}
