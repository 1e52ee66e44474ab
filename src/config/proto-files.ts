import { existsSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import type { ProtoSchema } from '../input/fields/decoder'
import { withProtoFile } from '../input/formats/protobuf-format'
import { importsOf } from '../input/formats/protobuf/schema'
import { refuse } from '../support/errors'
import type { ResultOptions } from './options'
import { readUserFile } from './user-files'

const MAX_IMPORTS = 256

export function protoOf({ protoText: text, protoImports: imports = [], message }: ResultOptions): ProtoSchema | null {
  refuse(message !== undefined && text === undefined, '--message needs --proto FILE.')
  return text === undefined ? null : { text, imports, message: message ?? null }
}

/** The file of `--proto` and those that it imports, which are stored with the run. */
export async function readProtoFiles(path: string): Promise<Pick<ResultOptions, 'protoText' | 'protoImports'>> {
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
