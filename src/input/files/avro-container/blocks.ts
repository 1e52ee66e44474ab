import { messageOf, UsageError } from '../../../support/errors'
import { excerpt, forTerminal } from '../../../support/text'
import { MAX_SCHEMA_BYTES } from '../../fields/limits'
import { parseAvroSchema, type AvroType } from '../../formats/avro/schema'
import { ByteReader } from '../io/byte-reader'
import { MAX_BLOCK_BYTES, mebibytes } from '../io/limits'
import { AVRO_CODECS } from './codecs'

export const AVRO_MAGIC = 'Obj\x01'
const SYNC_BYTES = 16
const MOST_HEADER_ENTRIES = 10_000

export interface AvroBlock {
  readonly bytes: Buffer
  readonly count: number
}

/**
 * The framing of an Avro container file: a header, then compressed blocks of datums. It believes no count.
 * avsc's BlockDecoder has no limit on a block's size, and ends without an error where a file is cut short.
 */
export class AvroBlocks {
  private readonly reader: ByteReader
  private sync: Buffer = Buffer.alloc(0)
  private decompress = (stored: Buffer): Buffer => stored
  private block = 0

  constructor(
    chunks: AsyncIterable<Buffer>,
    private readonly file: string,
  ) {
    this.reader = new ByteReader(chunks)
  }

  async readHeader(): Promise<{ schema: AvroType; schemaText: string; codec: string }> {
    await this.bytes(AVRO_MAGIC.length)
    const entries = await this.metadata()
    this.sync = await this.bytes(SYNC_BYTES)
    const codec = entries.get('avro.codec') ?? 'null'
    const decompress = AVRO_CODECS.get(codec)
    if (!decompress) {
      const known = [...AVRO_CODECS.keys()].join(', ')
      throw new UsageError(`${this.file} uses the Avro codec ${excerpt(codec)}. Write it with one of ${known}.`)
    }
    this.decompress = decompress
    const schemaText = entries.get('avro.schema') ?? ''
    try {
      return { schema: parseAvroSchema(schemaText), schemaText, codec }
    } catch (error) {
      throw this.damaged(`its schema cannot be used, as ${messageOf(error)}`)
    }
  }

  /** Null at the end of the file. */
  async next(): Promise<AvroBlock | null> {
    if (await this.reader.atEnd()) return null
    this.block++
    const count = await this.long()
    const stored = await this.sized(MAX_BLOCK_BYTES)
    if (!this.sync.equals(await this.bytes(SYNC_BYTES))) throw this.damaged('it does not end in the sync marker')
    let bytes: Buffer
    try {
      bytes = this.decompress(stored)
    } catch (error) {
      throw this.damaged(`it cannot be decompressed (${forTerminal(messageOf(error))})`)
    }
    if (count < 0 || count > bytes.length) throw this.damaged(`it claims ${count} records in ${bytes.length} bytes`)
    return { bytes, count }
  }

  damaged(problem: string): UsageError {
    const place = this.block === 0 ? 'the Avro header' : `Avro block ${this.block}`
    return new UsageError(`${this.file}: ${place} cannot be read: ${problem}. Copy or write the file again.`)
  }

  close(): Promise<void> {
    return this.reader.close()
  }

  private async metadata(): Promise<Map<string, string>> {
    const entries = new Map<string, string>()
    for (let total = 0, count = await this.long(); count !== 0; count = await this.long()) {
      // A negative count is followed by a size in bytes.
      if (count < 0) await this.long()
      if ((total += Math.abs(count)) > MOST_HEADER_ENTRIES) throw this.damaged(`it claims ${total} entries`)
      for (let i = 0; i < Math.abs(count); i++) {
        const key = (await this.sized(MAX_SCHEMA_BYTES)).toString()
        const value = await this.sized(MAX_SCHEMA_BYTES)
        if (key === 'avro.schema' || key === 'avro.codec') entries.set(key, value.toString())
      }
    }
    return entries
  }

  private async long(): Promise<number> {
    for (let zigzag = 0, scale = 1; scale < 2 ** 53; scale *= 128) {
      const [byte] = await this.bytes(1)
      zigzag += (byte & 0x7f) * scale
      if (byte < 0x80) return zigzag % 2 ? -(zigzag + 1) / 2 : zigzag / 2
    }
    throw this.damaged('a count is impossibly large')
  }

  private async sized(limit: number): Promise<Buffer> {
    const size = await this.long()
    if (size < 0 || size > limit) throw this.damaged(`it claims ${size} bytes, and the limit is ${mebibytes(limit)}`)
    return this.bytes(size)
  }

  private async bytes(count: number): Promise<Buffer> {
    const bytes = await this.reader.read(count)
    if (bytes.length < count) throw this.damaged('the file ends too soon')
    return bytes
  }
}
