import { refuse } from '../../../support/errors'
import { RowBuilder } from '../../fields/row-builder'
import type { TableOptions } from '../../fields/table'
import { AvroFieldReader } from '../../formats/avro/fields'
import { listAvroFields } from '../../formats/avro/listing'
import { parseAvroSchema } from '../../formats/avro/schema'
import { rephrasing } from '../../formats/encoding'
import type { Input } from '../io/input'
import { sampleOf, type FileRecord, type RecordFile } from '../samples/records'
import { RecordRow } from '../table/record-row'
import type { TablePlan } from '../table/rows'
import { plainTimes } from '../table/time-reader'
import { type AvroBlock, avroBlocks } from './blocks'

export async function openAvroContainer(input: Input, options: TableOptions): Promise<TablePlan> {
  const { schema: text, sample, notes } = await avroRecords(input)
  const schema = parseAvroSchema(text ?? '')
  const withSchema = rephrasing(`${input.name}: the Avro schema cannot be used`, 'Export fewer fields.')
  const row = new RecordRow(
    withSchema(() => listAvroFields(schema, sample)),
    options,
  )
  const { roles } = row.plan
  refuse(roles.time.length > 1, `--time: ${input.name} is Avro, so name one field that holds the time.`)
  const reader = new AvroFieldReader(schema, row)
  return {
    ...row.plan,
    notes,
    unit: 'record',
    times: plainTimes(roles.time.length, options),
    async *read(rows) {
      for await (const block of avroBlocks(input.read(), input.name)) {
        for (let left = block.count, at = 0; left > 0; left--) {
          row.aimAt(rows)
          at = readDatum(reader, block, at, left, rows.rowNumber + 1)
          row.addTo(rows, rows.rowNumber + 1)
          if (rows.isFull) yield rows.take()
        }
      }
    },
  }
}

/** The container as the records of a topic. */
export async function avroRecords(input: Input): Promise<RecordFile> {
  let [schema, codec] = ['', '']
  async function* records(chunks: AsyncIterable<Buffer>): AsyncIterable<Iterable<FileRecord>> {
    const withSchema = rephrasing(`${input.name}: the Avro schema cannot be used`, 'Copy or write the file again.')
    const noFields = new RowBuilder({ columns: [], time: null, timezone: null, missing: [], where: null })
    let reader: AvroFieldReader | undefined
    let count = 0
    function* recordsIn(block: AvroBlock, skipper: AvroFieldReader): Iterable<FileRecord> {
      for (let left = block.count, at = 0; left > 0; left--) {
        const value = block.bytes.subarray(at, (at = readDatum(skipper, block, at, left, ++count)))
        yield { value, place: `record ${count}` }
      }
    }
    for await (const block of avroBlocks(chunks, input.name)) {
      ;({ schema, codec } = block)
      yield recordsIn(
        block,
        (reader ??= new AvroFieldReader(
          withSchema(() => parseAvroSchema(schema)),
          noFields,
        )),
      )
    }
  }
  const sample = await sampleOf(records(input.lookAhead()))
  const notes = [`The file is an Avro container, with the codec ${codec}.`]
  return { schema, sample, notes, read: () => records(input.read()) }
}

/** Datums have no framing, so damage shows late, and casts doubt on the records before it too. @returns its end. */
function readDatum(reader: AvroFieldReader, block: AvroBlock, at: number, left: number, number: number): number {
  const end = reader.readRow(block.bytes, at)
  if (end < 0) throw block.damaged(`in record ${number}, ${reader.problem}`)
  if (left === 1 && end < block.bytes.length) throw block.damaged('bytes are left over after its records')
  return end
}
