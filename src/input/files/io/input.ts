import { open, type FileHandle } from 'node:fs/promises'
import { pipeline, Readable } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { allocateBytes, exchange, release } from '../../../kernels/buffer-pool'
import { messageOf, TsqrError, UsageError } from '../../../support/errors'
import { forTerminal } from '../../../support/text'
import { LOOK_AHEAD_BYTES } from '../../fields/limits'
import { ScratchFile } from './scratch-file'

export const GZIP_MAGIC = '\x1f\x8b'
const CHUNK_BYTES = 1 << 19
const HEAD_BYTES = 4096
const CAUSES: Partial<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission is denied',
  EISDIR: 'it is a folder. Name a file in it',
}

/** Ends a look ahead in a pipe that has more to give than we will hold. */
export class LookAheadSpent extends TsqrError {}

/** A source is looked at any number of times to learn its layout, and then read once for good. */
export type Pass = 'look' | 'read'

export interface Source {
  /** For messages. */
  readonly name: string
  /** How its bytes were come by, a short sentence each. */
  readonly notes: readonly string[]
  /** From the start. Each chunk is a handle that the reader may release. @throws LookAheadSpent, in a long pipe. */
  readonly chunks: (pass: Pass) => AsyncIterable<Buffer>
}

export type Seekable = Pick<ScratchFile, 'handle' | 'size'>

/** The bytes of a file or pipe, once they are unpacked. */
export interface Input extends Source {
  /** The first few thousand bytes, each as one character. */
  readonly head: string
  /** Present if the bytes can be read in any order. */
  readonly file: Seekable | null
  /** All that must be closed when the reading is over. */
  readonly opened: { close(): unknown }[]
}

/** Opens a file, or standard input for `-`, and decompresses it if it is gzipped. */
export async function openInput(path: string, opened: Input['opened']): Promise<Input> {
  const name = path === '-' ? 'standard input' : forTerminal(path)
  try {
    const handle = path === '-' ? null : await open(path)
    const stats = await handle?.stat()
    const file = handle && stats?.isFile() ? { handle, size: stats.size } : null
    const pipe = file ? null : (handle?.createReadStream({ highWaterMark: CHUNK_BYTES }) ?? process.stdin)
    opened.push(file?.handle ?? { close: () => pipe?.destroy() })
    const chunks = pipe ? rereadable(pipe) : () => readAhead(chunksOf(handle as FileHandle))
    const raw = await inputOf({ name, notes: [], chunks }, opened)
    if (!raw.head.startsWith(GZIP_MAGIC)) return { ...raw, file }
    const notes = ['The file is gzipped.']
    return await inputOf({ name, notes, chunks: (pass) => gunzip(chunks(pass), name) }, opened)
  } catch (error) {
    const usual = CAUSES[(error as NodeJS.ErrnoException).code ?? '']
    throw explained(error, (cause) => `Cannot read ${name}: ${usual ?? cause}.`)
  }
}

/** An error of ours as it is, and any other as the cause that `message` names. */
export function explained(error: unknown, message: (cause: string) => string): TsqrError {
  return error instanceof TsqrError ? error : new UsageError(message(forTerminal(messageOf(error))))
}

export async function inputOf(source: Source, opened: Input['opened']): Promise<Input> {
  return { ...source, head: (await firstBytes(source, HEAD_BYTES)).toString('latin1'), file: null, opened }
}

export function firstBytes(source: Source, count: number): Promise<Buffer> {
  const reader = new ByteReader(source.chunks('look'))
  return reader.read(count).finally(() => reader.close())
}

/** Reads exact amounts from a stream of chunks. */
export class ByteReader {
  private chunk: Buffer = Buffer.alloc(0)
  private readonly chunks = this.stream[Symbol.asyncIterator]()

  constructor(private readonly stream: AsyncIterable<Buffer>) {}

  /** Fills `target`. @returns how many bytes it got, which is fewer only at the end of the stream. */
  async readInto(target: Uint8Array): Promise<number> {
    let filled = 0
    while (filled < target.length && !(await this.atEnd())) {
      const copied = this.chunk.copy(target, filled)
      this.chunk = this.chunk.subarray(copied)
      filled += copied
    }
    return filled
  }

  /** The next `count` bytes, or as many as are left. */
  async read(count: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(count)
    return bytes.subarray(0, await this.readInto(bytes))
  }

  /** Null if there are fewer, or `count` is not between 0 and `limit`. */
  async exactly(count: number, limit: number): Promise<Buffer | null> {
    const bytes = count >= 0 && count <= limit ? await this.read(count) : null
    return bytes?.length === count ? bytes : null
  }

  /** NaN if it is cut short, or too large for a double. */
  async varint(): Promise<number> {
    for (let value = 0, scale = 1; scale < 2 ** 53; scale *= 128) {
      const byte = (await this.read(1)).at(0) ?? 0x80
      value += (byte & 0x7f) * scale
      if (byte < 0x80) return value
    }
    return NaN
  }

  async atEnd(): Promise<boolean> {
    while (this.chunk.length === 0) {
      const next = await this.chunks.next()
      if (next.done) return true
      this.chunk = next.value
    }
    return false
  }

  async close(): Promise<void> {
    await this.chunks.return?.()
  }
}

/** For a format that is not read in order. A pipe, or a file that had to be unpacked, is first copied to a temporary file. */
export async function seekable(input: Input): Promise<Seekable> {
  if (input.file) return input.file
  const copy = await ScratchFile.create()
  input.opened.push(copy)
  for await (const chunk of input.chunks('read')) await copy.append(chunk).then(() => release(chunk))
  return copy
}

/** Each piece is loaded while the one before is used. */
export function readAhead<T>(pieces: AsyncIterable<T>): AsyncIterable<T> {
  return Readable.from(pieces, { highWaterMark: 1 })
}

async function* chunksOf(file: FileHandle): AsyncIterable<Buffer> {
  for (let position = 0; ;) {
    const chunk = allocateBytes(CHUNK_BYTES)
    const { bytesRead } = await file.read(chunk, 0, CHUNK_BYTES, position)
    if (bytesRead === 0) return
    position += bytesRead
    yield exchange(chunk, chunk.subarray(0, bytesRead))
  }
}

function rereadable(stream: Readable): Source['chunks'] {
  const source: AsyncIterator<Buffer> = stream[Symbol.asyncIterator]()
  const held: Buffer[] = []
  return async function* (pass) {
    for (let at = 0, bytes = 0; ;) {
      // What is pulled is held for all, so a look ahead that is abandoned halfway cannot take a chunk with it.
      if (at >= held.length) await source.next().then((next) => next.done || held.push(next.value))
      const chunk = pass === 'read' ? held.shift() : held.at(at++)
      if (!chunk) return
      if (bytes >= LOOK_AHEAD_BYTES) throw new LookAheadSpent('The input holds no data near its start.')
      if (pass === 'look') bytes += chunk.length
      yield chunk
    }
  }
}

async function* gunzip(chunks: AsyncIterable<Buffer>, name: string): AsyncIterable<Buffer> {
  try {
    yield* pipeline(chunks, createGunzip({ chunkSize: CHUNK_BYTES }), () => {})
  } catch (error) {
    throw explained(error, (cause) => `${name} is a damaged or incomplete gzip file (${cause}). Copy it again.`)
  }
}
