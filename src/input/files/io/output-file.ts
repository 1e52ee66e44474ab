import { open, type FileHandle } from 'node:fs/promises'
import { release, retain } from '../../../kernels/buffer-pool'
import { messageOf, TsqrError, UsageError } from '../../../support/errors'
import { forTerminal } from '../../../support/text'

const CHUNK_BYTES = 1 << 18

/** A file written front to back, in chunks. One write runs behind the caller, so that producing and writing overlap. */
export class OutputFile {
  /** Of all that has been appended. */
  size = 0
  private sent = 0
  private readonly unsent: Uint8Array[] = []
  private pending = Promise.resolve()

  protected constructor(
    private readonly path: string,
    private readonly handle: FileHandle,
  ) {}

  static async create(path: string): Promise<OutputFile> {
    return new OutputFile(path, await replaceFile(path))
  }

  /** Await each call: that is the backpressure. Large `bytes` are not copied, so they must stay as they are. */
  async append(bytes: Uint8Array): Promise<void> {
    this.unsent.push(bytes.length < CHUNK_BYTES ? Buffer.from(bytes) : retain(bytes))
    if ((this.size += bytes.length) - this.sent >= CHUNK_BYTES) await this.send()
  }

  flush(): Promise<void> {
    return this.send().then(() => this.pending)
  }

  /** Takes back all that was appended since the file had this size. */
  async truncate(size: number): Promise<void> {
    await this.flush()
    await this.handle.truncate(size)
    this.size = this.sent = size
  }

  close(): Promise<void> {
    return this.flush().finally(() => this.handle.close())
  }

  /** Resolves once the write before this one is done. */
  private send(): Promise<void> {
    const [earlier, position, pieces] = [this.pending, this.sent, this.unsent.splice(0)]
    const bytes = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces)
    this.sent = this.size
    this.pending = earlier.then(() => this.writeAt(bytes, position)).then(() => pieces.forEach(release))
    // A failure is reported by the next call.
    this.pending.catch(() => {})
    return earlier
  }

  private async writeAt(bytes: Uint8Array, position: number): Promise<void> {
    try {
      for (let at = 0; at < bytes.length;)
        at += (await this.handle.write(bytes, at, bytes.length - at, position + at)).bytesWritten
    } catch (error) {
      // Callers append whole lines, so this leaves no line cut short.
      await this.handle.truncate(position).catch(() => {})
      throw new TsqrError(`Cannot write ${forTerminal(this.path)}: ${messageOf(error)}`)
    }
  }
}

export function replaceFile(path: string): Promise<FileHandle> {
  return open(path, 'w').catch((error: unknown) => {
    throw new UsageError(`Cannot create ${forTerminal(path)}: ${forTerminal(messageOf(error))}`)
  })
}
