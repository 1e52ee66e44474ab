import { randomBytes } from 'node:crypto'
import { readFile, writeFile } from 'node:fs/promises'

/**
 * The password in a settings file, which is written at the first start. Only its owner can read it, whereas any user
 * can see a process's arguments.
 */
export async function keptPassword(file: string, settingsWith: (password: string) => string): Promise<string> {
  const kept = /pass(?:word)?[ =](\w+)$/m.exec(await readFile(file, 'utf8').catch(() => ''))?.[1]
  const password = kept ?? randomBytes(24).toString('hex')
  if (kept === undefined) await writeFile(file, settingsWith(password), { mode: 0o600 })
  return password
}
