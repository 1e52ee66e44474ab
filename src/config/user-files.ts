import { createReadStream } from 'node:fs'
import { stat } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { decodeDocument } from '../input/files/io/encoding'
import { UsageError, messageOf, refuse } from '../support/errors'
import { forTerminal } from '../support/text'

const MAX_SETTINGS_BYTES = 16 << 20
/** A result of 1,024 columns, with V, takes about 35 MB as JSON. */
const MAX_LINE_BYTES = 64 << 20

/** A small text file that an option names. */
export async function readUserFile(flag: string, path: string): Promise<string> {
  const bytes = await readTail(flag, path, MAX_SETTINGS_BYTES + 1)
  const isCut = bytes.length > MAX_SETTINGS_BYTES
  refuse(isCut, `${flag}: ${forTerminal(path)} is over 16 MB. Check that it is the right file.`)
  return decodeDocument(bytes)
}

/** The last line of a JSON Lines file, which may be far too large to read whole. */
export async function readLastJsonLine(flag: string, path: string): Promise<unknown> {
  const text = (await readTail(flag, path, MAX_LINE_BYTES)).toString('utf8').trimEnd()
  try {
    return JSON.parse(text.slice(text.lastIndexOf('\n') + 1).trim())
  } catch {
    const remedy = 'Give the windows.jsonl of an earlier run.'
    throw new UsageError(`${flag}: the last line of ${forTerminal(path)} is not JSON. ${remedy}`)
  }
}

async function readTail(flag: string, path: string, maxBytes: number): Promise<Buffer> {
  try {
    const { size } = await stat(path)
    // A pipe has no size and no positions, so its first bytes are read.
    return await buffer(createReadStream(path, size > maxBytes ? { start: size - maxBytes } : { end: maxBytes - 1 }))
  } catch (error) {
    throw new UsageError(`${flag}: cannot read ${forTerminal(path)} (${forTerminal(messageOf(error))}).`)
  }
}
