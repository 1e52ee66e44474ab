import { open, type FileHandle } from 'node:fs/promises'
import { pipeline, Readable } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { allocateBytes, exchange, release } from '../../../kernels/buffer-pool'
import { messageOf, TsqrError, UsageError } from '../../../support/errors'
import { forTerminal } from '../../../support/text'
import { LOOK_AHEAD_BYTES } from '../../fields/limits'
import { ScratchFile } from './scratch-file'

const CHUNK_BYTES = 1 << 19
const HEAD_BYTES = 4096

/** Ends a look ahead in a pipe that has more to give than we will hold. */
export class LookAheadSpent extends TsqrError {}

/**
 * A source that can be read from its start: any number of times to learn its layout, then once for good.
 * Each chunk is a handle that the reader may release.
 */
export interface Rereadable {
  /** @throws LookAheadSpent, in a long pipe. */
  lookAhead(): AsyncIterable<Buffer>
  read(): AsyncIterable<Buffer>
}

/** The bytes of a file or pipe, decompressed if they were gzipped. */
export interface Input extends Rereadable {
  /** For messages. */
  readonly name: string
  /** The first few thousand bytes. */
  readonly head: Buffer
  readonly gzipped: boolean
  /** Present if the bytes can be read in any order. */
  readonly file: FileHandle | null
  close(): Promise<void>
}

export interface Seekable {
  readonly file: FileHandle
  readonly size: number
  close(): Promise<void>
}

type RawInput = Omit<Input, 'name' | 'head' | 'gzipped'>

export async function openInput(path: string): Promise<Input> {
  const name = path === '-' ? 'standard input' : forTerminal(path)
  const raw = path === '-' ? pipeInput(process.stdin) : await pathInput(path, name)
  try {
    const head = await headOf(raw)
    if (head[0] !== 0x1f || head[1] !== 0x8b) return { ...raw, name, head, gzipped: false }
    const plain = transformed(raw, (chunks) => gunzip(chunks, name))
    return { ...raw, ...plain, name, head: await headOf(plain), gzipped: true, file: null }
  } catch (error) {
    await raw.close()
    throw error instanceof TsqrError ? error : new UsageError(`Cannot read ${name}: ${messageOf(error)}`)
  }
}

/** For a format that is not read in order. A pipe, or a file that had to be unpacked, is first copied to a temporary file. */
export async function seekable(input: Input): Promise<Seekable> {
  const close = (): Promise<void> => input.close()
  if (input.file) return { file: input.file, size: (await input.file.stat()).size, close }
  const copy = await ScratchFile.create()
  try {
    for await (const chunk of input.read()) await copy.append(chunk).then(() => release(chunk))
  } catch (error) {
    await copy.close()
    throw error
  }
  return { file: copy.handle, size: copy.size, close: () => copy.close().then(close) }
}

export function transformed(
  source: Rereadable,
  transform: (chunks: AsyncIterable<Buffer>) => AsyncIterable<Buffer>,
): Rereadable {
  return { lookAhead: () => transform(source.lookAhead()), read: () => transform(source.read()) }
}

async function pathInput(path: string, name: string): Promise<RawInput> {
  const file = await open(path, 'r').catch((error: unknown) => {
    const causes: Record<string, string> = { ENOENT: 'there is no such file', EACCES: 'permission is denied' }
    throw new UsageError(
      `Cannot read ${name}: ${causes[(error as NodeJS.ErrnoException).code ?? ''] ?? forTerminal(messageOf(error))}.`,
    )
  })
  const stats = await file.stat()
  if (stats.isDirectory()) {
    await file.close()
    throw new UsageError(`Cannot read ${name}: it is a folder. Name a file in it.`)
  }
  if (!stats.isFile()) return pipeInput(file.createReadStream({ highWaterMark: CHUNK_BYTES }))
  return { file, lookAhead: () => chunksOf(file), read: () => chunksOf(file), close: () => file.close() }
}

async function* chunksOf(file: FileHandle): AsyncIterable<Buffer> {
  const readAt = (position: number): Promise<Buffer> => {
    const chunk = allocateBytes(CHUNK_BYTES)
    const reading = file
      .read(chunk, 0, CHUNK_BYTES, position)
      .then(({ bytesRead }) => exchange(chunk, chunk.subarray(0, bytesRead)))
    // The next chunk is read while this one is parsed, and may never be asked for.
    reading.catch(() => {})
    return reading
  }
  for (let position = 0, next = readAt(0); ;) {
    const chunk = await next
    if (chunk.length === 0) return
    next = readAt((position += chunk.length))
    yield chunk
  }
}

function pipeInput(stream: Readable): RawInput {
  const source: AsyncIterator<Buffer> = stream[Symbol.asyncIterator]()
  const held: Buffer[] = []
  let pulling: Promise<boolean> | null = null
  // Readers share one pull, so a look ahead that is abandoned halfway cannot take a chunk with it.
  const pull = (): Promise<boolean> =>
    (pulling ??= source.next().then((next) => {
      pulling = null
      if (!next.done) held.push(next.value)
      return !next.done
    }))
  return {
    file: null,
    async *lookAhead() {
      for (let i = 0, bytes = 0; i < held.length || (await pull()); bytes += held[i++].length) {
        if (bytes >= LOOK_AHEAD_BYTES) throw new LookAheadSpent('The input holds no data near its start.')
        yield held[i]
      }
    },
    async *read() {
      while (held.length > 0 || (await pull())) yield* held.splice(0, 16)
    },
    close: () => Promise.resolve(void stream.destroy()),
  }
}

async function* gunzip(chunks: AsyncIterable<Buffer>, name: string): AsyncIterable<Buffer> {
  const source = Readable.from(chunks, { objectMode: false })
  try {
    yield* pipeline(source, createGunzip({ chunkSize: CHUNK_BYTES }), () => {})
  } catch (error) {
    if (error instanceof TsqrError) throw error
    throw new UsageError(`${name} is a damaged or incomplete gzip file (${messageOf(error)}). Copy it again.`)
  }
}

export async function headOf(source: Rereadable): Promise<Buffer> {
  let head = Buffer.alloc(0)
  for await (const chunk of source.lookAhead()) {
    head = Buffer.concat([head, chunk.subarray(0, HEAD_BYTES - head.length)])
    if (head.length === HEAD_BYTES) break
  }
  return head
}
