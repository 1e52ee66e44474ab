import { allocateBytes } from '../../../kernels/buffer-pool'

const SIZE_BYTES = 4
const MAX_FRAME_BYTES = 256 * 1024 * 1024

/** Cuts a byte stream into size-prefixed frames. A socket reads into `space()`, so a frame is never copied. */
export class FrameReader {
  private readonly prefix = Buffer.alloc(SIZE_BYTES)
  /** What is being filled: the prefix and a frame in turn. */
  private target: Buffer = this.prefix
  private filled = 0

  constructor(
    private readonly onFrame: (frame: Buffer) => void,
    private readonly onNonsense: (firstByte: number) => void,
  ) {}

  space(): Buffer {
    return this.target.subarray(this.filled)
  }

  /** Takes in the bytes that were read into the last `space()`. */
  advance(bytes: number): void {
    const { target, prefix } = this
    if ((this.filled += bytes) < target.length) return
    this.filled = 0
    this.target = prefix
    const size = prefix.readInt32BE()
    if (target !== prefix) this.onFrame(target)
    else if (size < SIZE_BYTES || size > MAX_FRAME_BYTES) this.onNonsense(prefix[0])
    else this.target = allocateBytes(size)
  }
}
