import { UsageError } from '../../../support/errors'
import type { SourceColumn, TableContent, TableOptions } from '../../fields/table'
import { avroDatumReader } from '../../formats/avro/datum'
import { AvroFieldReader, listAvroFields, type AvroSample, type AvroType } from '../../formats/avro/fields'
import { LookAheadSpent, type Input } from '../io/input'
import { BatchBuilder } from '../table/batch-builder'
import { addFaults, selectionOf, textAt, withRoles } from '../table/fields'
import { rolesOf } from '../table/roles'
import { AvroBlocks } from './blocks'

/** The items of arrays and the keys of maps are listed from this much of the data. */
const SAMPLED_BYTES = 1 << 18

export async function openAvroContainer(input: Input, options: TableOptions): Promise<TableContent> {
  const { schema, codec, fields } = await describe(input)
  const roles = rolesOf(fields, options)
  const timeNames = roles.time.map((index) => fields[index].name)
  if (timeNames.length > 1)
    throw new UsageError(`--time: ${input.name} is Avro, so name one field that holds the time.`)
  const sourceColumns = withRoles(fields, roles)
  const selection = { ...selectionOf(sourceColumns, roles, options), time: timeNames.at(0) ?? null }
  const reader = new AvroFieldReader(schema, selection)
  const labelNames = roles.labels.map((index) => fields[index].name)
  const readDatum = avroDatumReader(schema, null, labelNames)
  let skipped = 0
  return {
    sourceColumns,
    notes: [`The file is an Avro container, with the codec ${codec}.`],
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

async function describe(input: Input): Promise<{ schema: AvroType; codec: string; fields: SourceColumn[] }> {
  const blocks = new AvroBlocks(input.lookAhead(), input.name)
  try {
    const { schema, codec } = await blocks.readHeader()
    const samples = await firstBlocks(blocks)
    try {
      return { schema, codec, fields: listAvroFields(schema, samples) }
    } catch (error) {
      if (!(error instanceof UsageError)) throw error
      throw new UsageError(`${input.name}: the Avro schema cannot be used: ${error.message}. Export fewer fields.`)
    }
  } finally {
    await blocks.close()
  }
}

async function firstBlocks(blocks: AvroBlocks): Promise<AvroSample[]> {
  const samples: AvroSample[] = []
  try {
    for (let bytes = 0; bytes < SAMPLED_BYTES;) {
      const block = await blocks.next()
      if (!block) break
      samples.push({ ...block, position: 0 })
      bytes += block.bytes.length + 64
    }
  } catch (error) {
    if (!(error instanceof LookAheadSpent)) throw error
  }
  return samples
}
