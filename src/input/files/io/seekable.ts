import type { FileHandle } from 'node:fs/promises'
import { release } from '../../../kernels/buffer-pool'
import type { Input } from './input'
import { ScratchFile } from './scratch-file'

/** The bytes of a format whose table of contents lies at its end. */
export interface Seekable {
  readonly file: FileHandle
  readonly size: number
  close(): Promise<void>
}

/** A pipe, or a file that had to be unpacked, is first copied to a temporary file. */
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
