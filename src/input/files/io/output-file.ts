import { open, type FileHandle } from 'node:fs/promises'
import { release, retain } from '../../../kernels/buffer-pool'
import { messageOf, TsqrError, UsageError } from '../../../support/errors'
import { forTerminal } from '../../../support/text'

/** A file written front to back. One write runs behind the caller, so that producing and writing overlap. */
export class OutputFile {
  private pending: Promise<void> = Promise.resolve()
  private written = 0

  private constructor(
    private readonly path: string,
    private readonly handle: FileHandle,
  ) {}

  static async create(path: string): Promise<OutputFile> {
    try {
      return new OutputFile(path, await open(path, 'w'))
    } catch (error) {
      throw new UsageError(`Cannot create ${forTerminal(path)}: ${forTerminal(messageOf(error))}`)
    }
  }

  get size(): number {
    return this.written
  }

  /** Resolves once the write before this one is done. `bytes` must stay as they are until the next call resolves. */
  append(bytes: Uint8Array): Promise<void> {
    const earlier = this.pending
    const position = this.written
    this.written += bytes.length
    const held = retain(bytes)
    this.pending = earlier.then(() => this.writeAt(held, position)).then(() => release(held))
    // A failure is reported by the next call.
    this.pending.catch(() => {})
    return earlier
  }

  flush(): Promise<void> {
    return this.pending
  }

  async truncate(size: number): Promise<void> {
    await this.pending
    await this.handle.truncate(size)
    this.written = size
  }

  async close(): Promise<void> {
    try {
      await this.pending
    } finally {
      await this.handle.close()
    }
  }

  private async writeAt(bytes: Uint8Array, position: number): Promise<void> {
    try {
      for (let at = 0; at < bytes.length;) {
        at += (await this.handle.write(bytes, at, bytes.length - at, position + at)).bytesWritten
      }
    } catch (error) {
      // Callers append whole lines, so this leaves no line cut short.
      await this.handle.truncate(position).catch(() => {})
      throw new TsqrError(`Cannot write ${forTerminal(this.path)}: ${messageOf(error)}`)
    }
  }
}
