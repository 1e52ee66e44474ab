import { allocateBytes } from '../../../kernels/buffer-pool'

const SIZE_BYTES = 4
const MAX_FRAME_BYTES = 256 * 1024 * 1024

/** Yields the space that a socket is to read into, and is told how many bytes came. So a frame is never copied. */
type Reader<Result> = Generator<Buffer, Result, number>

/** Cuts a byte stream into size-prefixed frames. */
export function* readFrames(onFrame: (frame: Buffer) => void, onNonsense: (firstByte: number) => void): Reader<never> {
  const prefix = Buffer.alloc(SIZE_BYTES)
  for (;;) {
    const size = (yield* fill(prefix)).readInt32BE()
    if (size < SIZE_BYTES || size > MAX_FRAME_BYTES) onNonsense(prefix[0])
    else onFrame(yield* fill(allocateBytes(size)))
  }
}

function* fill(target: Buffer): Reader<Buffer> {
  for (let filled = 0; filled < target.length;) filled += yield target.subarray(filled)
  return target
}
