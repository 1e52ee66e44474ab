import { crc32c as portableCrc32c } from '@node-rs/crc32'
import { nativeHelpers } from '../../../kernels/variants'

/** Below this, either is quick, and a command that moves no blocks need not load the addon. */
const LARGE_BYTES = 16 << 10

/** The library serves everywhere, but it takes longer over a block than the block's QR does. */
export function crc32c(bytes: Buffer, before = 0): number {
  return ((bytes.length >= LARGE_BYTES && nativeHelpers().crc32c) || portableCrc32c)(bytes, before)
}
