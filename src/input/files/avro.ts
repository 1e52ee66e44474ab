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
import { parseAvroSchema } from '../formats/avro/schema'
import { rephrasing } from '../formats/encoding'
import { ByteReader, firstBytes, type Pass, type Source } from './io/input'
import { type FileRecord, type RecordFile, recordFile, type Records } from './records'
import { RecordRow } from './table/record-row'
import type { TablePlan } from './table/rows'
import { plainTimes } from './table/time-reader'

export const AVRO_MAGIC = 'Obj\x01'
/** As stored, and after decompression. */
const MAX_BLOCK_BYTES = 64 << 20
const SYNC_BYTES = 16

/** By their names in a header. Each throws on damage, and before it makes more than a block may hold. */
const CODECS = new Map<string, (stored: Buffer) => Buffer>([
  ['null', (stored) => stored],
  ['deflate', (stored) => unzip(inflateRawSync, stored, MAX_BLOCK_BYTES)],
  ['snappy', unsnappy],
  ['zstandard', (stored) => unzstd(stored, MAX_BLOCK_BYTES)],
])

type Header = Awaited<ReturnType<typeof readHeader>>

export async function openAvroContainer(input: Source, options: TableOptions): Promise<TablePlan> {
  const { header, sample, notes } = await avroRecords(input)
  const schema = parseAvroSchema(header.schema)
  const withSchema = rephrasing(`${input.name}: the Avro schema cannot be used`, 'Export fewer fields.')
  const fields = withSchema(() => listAvroFields(schema, sample))
  const row = new RecordRow(fields, options)
  refuse(row.plan.roles.time.length > 1, `--time: ${input.name} is Avro, so name one field that holds the time.`)
  return {
    ...row.plan,
    notes,
    unit: 'record',
    times: plainTimes(row.plan.roles),
    async *read(rows) {
      row.aimAt(rows)
      for await (const block of blocksOf(input, 'read', header, new AvroFieldReader(schema, row))) {
        for (const records = block[Symbol.iterator](); !records.next().done;) {
          row.addTo(rows, rows.rowNumber + 1)
          if (rows.isFull) yield rows.take()
          row.aimAt(rows)
        }
      }
    },
  }
}

/** The container as the records of a topic. */
export async function avroRecords(input: Source): Promise<RecordFile & { header: Header }> {
  const header = await readHeader(input)
  const { schema, codec } = header
  const withSchema = rephrasing(`${input.name}: the Avro schema cannot be used`, 'Copy or write the file again.')
  const noFields = new RowBuilder({ columns: [], time: null, timezone: null, missing: [], where: null })
  const skipper = withSchema(() => new AvroFieldReader(parseAvroSchema(schema), noFields))
  const note = `The file is an Avro container, with the codec ${codec}.`
  return { ...(await recordFile(input, note, (pass) => blocksOf(input, pass, header, skipper))), schema, header }
}

async function readHeader(input: Source) {
  const [cursor, entries] = [new AvroCursor(), new Map<string, string>()]
  cursor.open(await firstBytes(input, MAX_SCHEMA_BYTES), AVRO_MAGIC.length)
  const problem = problemIn(() => {
    for (let count; (count = cursor.block(2)) > 0;) while (count-- > 0) entries.set(cursor.string(), cursor.string())
    cursor.take(SYNC_BYTES)
  })
  const orLarge = cursor.bytes.length < MAX_SCHEMA_BYTES ? '' : `, or it is over ${mebibytes(MAX_SCHEMA_BYTES)}`
  if (problem) throw damaged(input, 'the Avro header', problem + orLarge)
  const [schema, codec] = [entries.get('avro.schema') ?? '', entries.get('avro.codec') ?? 'null']
  const [decompress, known] = [CODECS.get(codec), [...CODECS.keys()].join(', ')]
  if (!decompress)
    throw new UsageError(`${input.name} uses the Avro codec ${excerpt(codec)}. Write it with one of ${known}.`)
  return { schema, codec, decompress, bytes: cursor.bytes.subarray(0, cursor.position) }
}

/** Each datum is read by `fields` as it is asked for. */
async function* blocksOf(input: Source, pass: Pass, header: Header, fields: AvroFieldReader): Records {
  const reader = new ByteReader(input.chunks(pass))
  let [block, number] = [1, 0]
  const fail = (problem: string): never => {
    throw damaged(input, `Avro block ${block}`, problem)
  }
  const long = async (): Promise<number> => {
    const zigzag = await reader.varint()
    if (Number.isNaN(zigzag)) fail((await reader.atEnd()) ? 'the file ends too soon' : 'a count is impossibly large')
    return zigzag % 2 ? -(zigzag + 1) / 2 : zigzag / 2
  }
  // Datums have no framing, so damage shows late, and casts doubt on the records before it too.
  function* datumsIn(bytes: Buffer, count: number): Iterable<FileRecord> {
    for (let start = 0, end, left = count; left > 0; start = end) {
      number++
      if ((end = fields.readRow(bytes, start)) < 0) fail(`in record ${number}, ${fields.problem}`)
      if (--left === 0 && end < bytes.length) fail('bytes are left over after its records')
      yield { value: bytes.subarray(start, end), place: `record ${number}` }
    }
  }
  try {
    for (await reader.read(header.bytes.length); !(await reader.atEnd()); block++) {
      const [count, size] = [await long(), await long()]
      if (size < 0 || size > MAX_BLOCK_BYTES)
        fail(`it claims ${size} bytes, and the limit is ${mebibytes(MAX_BLOCK_BYTES)}`)
      const [stored, sync] = [await reader.read(size), await reader.read(SYNC_BYTES)]
      if (sync.length < SYNC_BYTES) fail('the file ends too soon')
      if (!sync.equals(header.bytes.subarray(-SYNC_BYTES))) fail('it does not end in the sync marker')
      let bytes = stored
      try {
        bytes = header.decompress(stored)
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

function damaged({ name }: Source, place: string, problem: string): UsageError {
  return new UsageError(`${name}: ${place} cannot be read: ${problem}. Copy or write the file again.`)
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
