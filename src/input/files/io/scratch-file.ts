import assert from 'node:assert'
import { randomUUID } from 'node:crypto'
import { readSync } from 'node:fs'
import { open, unlink, type FileHandle } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { messageOf, TsqrError } from '../../../support/errors'

/** A read of less than this is done on the spot, since the trip to a thread would take far longer. */
const SMALL_BYTES = 16 << 10

/** A temporary file that loses its name as soon as it is open, so that not even SIGKILL leaves it behind. */
export class ScratchFile {
  size = 0

  private constructor(readonly handle: FileHandle) {}

  static async create(): Promise<ScratchFile> {
    const path = scratchPath()
    const handle = await open(path, 'wx+', 0o600).catch(explain)
    await unlink(path)
    return new ScratchFile(handle)
  }

  /** Writes the pieces end to end. @returns where they start. */
  async append(...pieces: Uint8Array[]): Promise<number> {
    const start = this.size
    const length = pieces.reduce((sum, piece) => sum + piece.length, 0)
    this.size += length
    const { bytesWritten } = await this.handle.writev(pieces, start).catch(explain)
    // Node goes on writing until an error, which it hides if some bytes were written before.
    if (bytesWritten < length) explain('there is no room for more')
    return start
  }

  async read(target: Uint8Array, position: number): Promise<void> {
    const span = [target, 0, target.length, position] as const
    const count =
      target.length < SMALL_BYTES ? readSync(this.handle.fd, ...span) : (await this.handle.read(...span)).bytesRead
    assert(count === target.length, 'Read past the end of a temporary file')
  }

  close(): Promise<void> {
    return this.handle.close()
  }
}

export function scratchPath(): string {
  return join(tmpdir(), `tsqr-${randomUUID()}`)
}

export function explain(error: unknown): never {
  throw new TsqrError(
    `Cannot write a temporary file in ${tmpdir()}: ${messageOf(error)}. Set TMPDIR to another folder.`,
  )
}
