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
    const path = join(tmpdir(), `tsqr-${randomUUID()}`)
    const handle = await open(path, 'wx+', 0o600).catch(explain)
    await unlink(path)
    return new ScratchFile(handle)
  }

  /** Writes the pieces end to end. @returns where they start. */
  async append(...pieces: Uint8Array[]): Promise<number> {
    const start = this.size
    const length = pieces.reduce((sum, piece) => sum + piece.length, 0)
    this.size += length
    for (let at = 0; at < length;) {
      const rest = at === 0 ? pieces : [Buffer.concat(pieces).subarray(at)]
      at += (await this.handle.writev(rest, start + at).catch(explain)).bytesWritten
    }
    return start
  }

  async read(target: Uint8Array, position: number): Promise<void> {
    for (let at = 0; at < target.length;) {
      const span = [target, at, target.length - at, position + at] as const
      const bytesRead =
        target.length < SMALL_BYTES ? readSync(this.handle.fd, ...span) : (await this.handle.read(...span)).bytesRead
      if (bytesRead === 0) assert.fail(`Read past the end of a temporary file, at ${position + at}`)
      at += bytesRead
    }
  }

  close(): Promise<void> {
    return this.handle.close()
  }
}

function explain(error: unknown): never {
  throw new TsqrError(
    `Cannot write a temporary file in ${tmpdir()}: ${messageOf(error)}. Set TMPDIR to another folder.`,
  )
}
