// The files that options name.
import { createReadStream, existsSync } from 'node:fs'
import { stat } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { decodeDocument } from '../input/files/io/encoding'
import { withProtoFile } from '../input/formats/protobuf-format'
import { importsOf } from '../input/formats/protobuf/schema'
import { UsageError, messageOf, refuse } from '../support/errors'
import { forTerminal } from '../support/text'

const MAX_IMPORTS = 256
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

/** The file of `--proto` and those that it imports, which are stored with the run. */
export async function readProtoFiles(path: string): Promise<{ protoText: string; protoImports: string[] }> {
  const texts = new Map<string, string>()
  const read = async (file: string): Promise<void> => {
    if (texts.has(file)) return
    refuse(texts.size > MAX_IMPORTS, `--proto imports more than ${MAX_IMPORTS} files. Give one that imports fewer.`)
    const text = await readUserFile('--proto', file)
    texts.set(file, text)
    for (const name of withProtoFile(() => importsOf(text))) {
      // A file that is not found may hold only options, or standard types. If it holds more, the schema says so.
      const found = name.startsWith('google/protobuf/') ? null : findUpward(dirname(file), name)
      if (found !== null) await read(found)
    }
  }
  await read(resolve(path))
  const [protoText, ...protoImports] = texts.values()
  return { protoText, protoImports }
}

/** An import is relative to the root of a tree of schemas, which is some folder above the file. */
function findUpward(folder: string, name: string): string | null {
  if (existsSync(resolve(folder, name))) return resolve(folder, name)
  return dirname(folder) === folder ? null : findUpward(dirname(folder), name)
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
