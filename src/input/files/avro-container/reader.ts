import { UsageError } from '../../../support/errors'
import type { SourceColumn, TableContent, TableOptions } from '../../fields/table'
import { avroDatumReader } from '../../formats/avro/datum'
import { AvroFieldReader } from '../../formats/avro/fields'
import { listAvroFields } from '../../formats/avro/listing'
import { type AvroType, parseAvroSchema } from '../../formats/avro/schema'
import type { Input } from '../io/input'
import { sampleOf, type FileRecord, type RecordFile } from '../samples/records'
import { BatchBuilder } from '../table/batch-builder'
import { addFaults, selectionOf, textAt, withRoles } from '../table/fields'
import { rolesOf } from '../table/roles'
import { AvroBlocks } from './blocks'

const RECORDS_AT_ONCE = 2000

export async function openAvroContainer(input: Input, options: TableOptions): Promise<TableContent> {
  const { schema: schemaText, sample, notes } = await avroRecords(input)
  const schema = parseAvroSchema(schemaText)
  const fields = fieldsOf(schema, sample, input.name)
  const roles = rolesOf(fields, options)
  const timeNames = roles.time.map((index) => fields[index].name)
  if (timeNames.length > 1)
    throw new UsageError(`--time: ${input.name} is Avro, so name one field that holds the time.`)
  const sourceColumns = withRoles(fields, roles)
  const selection = { ...selectionOf(fields, roles, options), time: timeNames.at(0) ?? null }
  const reader = new AvroFieldReader(schema, selection)
  const labelNames = roles.labels.map((index) => fields[index].name)
  const readDatum = avroDatumReader(schema, { paths: labelNames })
  let skipped = 0
  return {
    sourceColumns,
    notes,
    skipped: () => skipped,
    async *batches(rowsPerBatch) {
      const fresh = (): BatchBuilder => new BatchBuilder(rowsPerBatch, selection.columns.length, timeNames.length > 0)
      const blocks = new AvroBlocks(input.read(), input.name)
      let [batch, rowNumber] = [fresh(), 0]
      try {
        await blocks.readHeader()
        for (let block = await blocks.next(); block; block = await blocks.next()) {
          let at = 0
          for (let i = 0; i < block.count; i++) {
            rowNumber++
            const start = at
            at = reader.read(block.bytes, at, batch.values, batch.offset)
            // Datums have no framing, so damage shows late, and casts doubt on the rows before it too.
            if (at < 0) throw blocks.damaged(`in record ${rowNumber}, ${reader.problem}`)
            if (!reader.outcome.matches) {
              skipped++
              continue
            }
            addFaults(batch, reader.outcome, 'record', rowNumber)
            if (labelNames.length > 0) {
              const datum = readDatum(block.bytes.subarray(start, at), 0)
              batch.label(labelNames.map((name) => textAt(datum, name)))
            }
            batch.add(rowNumber, reader.outcome.timeMs)
            if (!batch.isFull) continue
            yield batch.finish()
            batch = fresh()
          }
          if (at < block.bytes.length) throw blocks.damaged('bytes are left over after its records')
        }
        if (!batch.isEmpty) yield batch.finish()
      } finally {
        await blocks.close()
      }
    },
  }
}

function fieldsOf(schema: AvroType, sample: readonly Buffer[], file: string): SourceColumn[] {
  try {
    return listAvroFields(schema, sample)
  } catch (error) {
    if (!(error instanceof UsageError)) throw error
    throw new UsageError(`${file}: the Avro schema cannot be used: ${error.message}. Export fewer fields.`)
  }
}

/** The container as the records of a topic. */
export async function avroRecords(input: Input): Promise<RecordFile & { schema: string }> {
  const blocks = new AvroBlocks(input.lookAhead(), input.name)
  const { schemaText, codec } = await blocks.readHeader().finally(() => blocks.close())
  return {
    schema: schemaText,
    sample: await sampleOf(datums(input.lookAhead(), input.name)),
    notes: [`The file is an Avro container, with the codec ${codec}.`],
    read: () => datums(input.read(), input.name),
  }
}

async function* datums(chunks: AsyncIterable<Buffer>, name: string): AsyncIterable<FileRecord[]> {
  const blocks = new AvroBlocks(chunks, name)
  try {
    const { schema } = await blocks.readHeader()
    const skipper = new AvroFieldReader(schema, { columns: [], time: null, timezone: null, missing: [], where: null })
    const noValues = new Float64Array(0)
    for (let count = 0, block = await blocks.next(); block; block = await blocks.next()) {
      let records: FileRecord[] = []
      let at = 0
      for (let i = 0; i < block.count; i++) {
        const end = skipper.read(block.bytes, at, noValues, 0)
        if (end < 0) throw blocks.damaged(`in record ${count + 1}, ${skipper.problem}`)
        records.push({ value: block.bytes.subarray(at, (at = end)), place: `record ${++count}` })
        if (records.length < RECORDS_AT_ONCE) continue
        yield records
        records = []
      }
      if (at < block.bytes.length) throw blocks.damaged('bytes are left over after its records')
      yield records
    }
  } finally {
    await blocks.close()
  }
}
