// An Avro container file: a header, then compressed blocks of datums. No count in it is believed.
// avsc's BlockDecoder has no limit on a block's size, and ends without an error where a file is cut short.
import { createRequire } from 'node:module'
import { inflateRawSync } from 'node:zlib'
import { unzip, unzstd } from '../../serde/binary/decompression'
import { messageOf, refuse, UsageError } from '../../support/errors'
import { excerpt, forTerminal } from '../../support/text'
import { AvroCursor, problemIn } from '../fields/cursor'
import { MAX_SCHEMA_BYTES, mebibytes } from '../fields/limits'
import { RowBuilder } from '../fields/row-builder'
import type { TableOptions } from '../fields/table'
import { AvroFieldReader } from '../formats/avro/datum'
import { listAvroFields } from '../formats/avro-format'
import { type AvroType, parseAvroSchema } from '../formats/avro/schema'
import { rephrasing } from '../formats/encoding'
import { ByteReader, firstBytes, type Pass, type Source } from './io/input'
import { type FileRecord, type RecordFile, recordFile } from './records'
import { RecordRow } from './table/record-row'
import type { TablePlan } from './table/rows'
import { plainTimes } from './table/time-reader'

export const AVRO_MAGIC = 'Obj\x01'
/** As stored, and after decompression. */
const MAX_BLOCK_BYTES = 64 << 20
const SYNC_BYTES = 16
const REMEDY = 'Copy or write the file again.'

/** By their names in a header. Each throws on damage, and before it makes more than a block may hold. */
const CODECS = new Map<string, (stored: Buffer) => Buffer>([
  ['null', (stored) => stored],
  ['deflate', (stored) => unzip(inflateRawSync, stored, MAX_BLOCK_BYTES)],
  ['snappy', unsnappy],
  ['zstandard', (stored) => unzstd(stored, MAX_BLOCK_BYTES)],
])

type Making<T> = (number: number, bytes: Buffer, start: number, end: number) => T
/** `readInto` reads each record into the row as its number is asked for. */
type Container = RecordFile & { parsed: AvroType; readInto: (row: RowBuilder) => AsyncIterable<Iterable<number>> }

const asRecord: Making<FileRecord> = (n, bytes, at, end) => ({ value: bytes.subarray(at, end), place: `record ${n}` })

export async function openAvroContainer(input: Source, options: TableOptions): Promise<TablePlan> {
  const { parsed, sample, notes, readInto } = await avroRecords(input)
  const withSchema = rephrasing(`${input.name}: the Avro schema cannot be used`, 'Export fewer fields.')
  const datums = sample.map(({ value }) => value)
  const fields = withSchema(() => listAvroFields(parsed, datums))
  const row = new RecordRow(fields, options)
  refuse(row.plan.roles.time.length > 1, `--time: ${input.name} is Avro, so name one field that holds the time.`)
  return {
    ...row.plan,
    notes,
    unit: 'record',
    times: plainTimes(row.plan.roles),
    async *read(rows) {
      row.aimAt(rows)
      for await (const block of readInto(row)) {
        for (const number of block) {
          row.addTo(rows, number)
          if (rows.isFull) yield rows.take()
          row.aimAt(rows)
        }
      }
    },
  }
}

/** The container as the records of a topic. */
export async function avroRecords(input: Source): Promise<Container> {
  const [cursor, entries] = [new AvroCursor(), new Map<string, string>()]
  cursor.open(await firstBytes(input, MAX_SCHEMA_BYTES), AVRO_MAGIC.length)
  const problem = problemIn(() => {
    for (let count; (count = cursor.block(2)) > 0;) while (count-- > 0) entries.set(cursor.string(), cursor.string())
    cursor.take(SYNC_BYTES)
  })
  const orLarge = cursor.bytes.length < MAX_SCHEMA_BYTES ? '' : `, or it is over ${mebibytes(MAX_SCHEMA_BYTES)}`
  if (problem) throw new UsageError(`${input.name}: the Avro header cannot be read: ${problem}${orLarge}. ${REMEDY}`)
  const [schema, codec] = [entries.get('avro.schema') ?? '', entries.get('avro.codec') ?? 'null']
  const known = [...CODECS.keys()].join(', ')
  refuse(!CODECS.has(codec), `${input.name} uses the Avro codec ${excerpt(codec)}. Write it with one of ${known}.`)
  const withSchema = rephrasing(`${input.name}: the Avro schema cannot be used`, REMEDY)
  const parsed = withSchema(() => parseAvroSchema(schema))
  const noFields = new RowBuilder({ columns: [], time: null, timezone: null, missing: [], where: null })
  const header = cursor.bytes.subarray(0, cursor.position)

  async function* blocks<T>(pass: Pass, row: RowBuilder, made: Making<T>): AsyncIterable<Iterable<T>> {
    const [fields, reader] = [withSchema(() => new AvroFieldReader(parsed, row)), new ByteReader(input.chunks(pass))]
    let [block, number] = [1, 0]
    const fail = (problem: string): never => {
      throw new UsageError(`${input.name}: Avro block ${block} cannot be read: ${problem}. ${REMEDY}`)
    }
    const long = async (): Promise<number> => {
      const zigzag = await reader.varint()
      if (Number.isNaN(zigzag)) fail((await reader.atEnd()) ? 'the file ends too soon' : 'a count is impossibly large')
      return zigzag % 2 ? -(zigzag + 1) / 2 : zigzag / 2
    }
    // Datums have no framing, so damage shows late, and casts doubt on the records before it too.
    function* datumsIn(bytes: Buffer, count: number): Iterable<T> {
      for (let start = 0, end, left = count; left > 0; start = end) {
        number++
        if ((end = fields.readRow(bytes, start)) < 0) fail(`in record ${number}, ${fields.problem}`)
        if (--left === 0 && end < bytes.length) fail('bytes are left over after its records')
        yield made(number, bytes, start, end)
      }
    }
    try {
      for (await reader.read(header.length); !(await reader.atEnd()); block++) {
        const [count, size] = [await long(), await long()]
        if (size < 0 || size > MAX_BLOCK_BYTES)
          fail(`it claims ${size} bytes, and the limit is ${mebibytes(MAX_BLOCK_BYTES)}`)
        const [stored, sync] = [await reader.read(size), await reader.read(SYNC_BYTES)]
        if (sync.length < SYNC_BYTES) fail('the file ends too soon')
        if (!sync.equals(header.subarray(-SYNC_BYTES))) fail('it does not end in the sync marker')
        let bytes = stored
        try {
          bytes = CODECS.get(codec)?.(stored) ?? stored
        } catch (error) {
          fail(`it cannot be decompressed (${forTerminal(messageOf(error))})`)
        }
        if (count < Math.sign(bytes.length) || count > bytes.length)
          fail(`it claims ${count} records in ${bytes.length} bytes`)
        yield datumsIn(bytes, count)
      }
    } finally {
      await reader.close()
    }
  }

  const note = `The file is an Avro container, with the codec ${codec}.`
  const file = await recordFile(input, note, (pass) => blocks(pass, noFields, asRecord))
  return { ...file, schema, parsed, readInto: (row) => blocks('read', row, (number) => number) }
}

function unsnappy(stored: Buffer): Buffer {
  // Each library is loaded at its first use, since most files need none.
  const load = createRequire(__filename)
  const { uncompress } = load('snappyjs') as { uncompress: (block: Buffer, limit: number) => Buffer }
  const { crc32 } = load('@node-rs/crc32') as { crc32: (bytes: Buffer) => number }
  const plain = uncompress(stored.subarray(0, -4), MAX_BLOCK_BYTES)
  if (crc32(plain) !== stored.readUInt32BE(stored.length - 4)) throw new Error('its checksum is wrong')
  return plain
}
