import { execFile } from 'node:child_process'
import { accessSync, constants, statSync } from 'node:fs'
import { delimiter, join, resolve } from 'node:path'
import { CannotStartServicesError } from '../../support/errors'

const OLDEST_JAVA = 17

export function cannotStart(reason: string): never {
  throw new CannotStartServicesError(reason)
}

export function findProgram(name: string, env = process.env): string | undefined {
  const folders = (env.PATH ?? '').split(delimiter).filter(Boolean)
  return folders.map((folder) => resolve(folder, name)).find(isProgram)
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK)
    return statSync(path).isFile()
  } catch {
    return false
  }
}

/** Runs a program to its end. `output` holds both its streams, or else why it could not run. */
export function runProgram(
  command: string,
  args: readonly string[],
  options: { timeout?: number; cwd?: string; env?: NodeJS.ProcessEnv } = {},
): Promise<{ ok: boolean; output: string }> {
  return new Promise((done) => {
    const settings = { timeout: 20_000, ...options, env: withUtf8(options.env ?? process.env), maxBuffer: 16 << 20 }
    execFile(command, args, settings, (error, stdout, stderr) => {
      const output = `${stdout}${stderr}`.trim()
      done({ ok: error === null, output: output || (error?.message ?? '') })
    })
  })
}

/** The first Java that can run Kafka: the one in JAVA_HOME, else the one on the PATH. */
export async function findJava(env: NodeJS.ProcessEnv): Promise<string> {
  const candidates = [env.JAVA_HOME && join(env.JAVA_HOME, 'bin', 'java'), findProgram('java', env)]
  let found = 'none was found'
  for (const java of candidates) {
    if (!java || !isProgram(java)) continue
    const { output } = await runProgram(java, ['-version'], { env })
    // Java 8 and earlier call themselves 1.8 and so on.
    const major = Number(/version "(?:1\.)?(\d+)/.exec(output)?.[1])
    if (major >= OLDEST_JAVA) return java
    if (major) found = `${java} is Java ${major}`
  }
  cannotStart(
    `Kafka needs Java ${OLDEST_JAVA} or later, and ${found}. Install it, or name your own Kafka with --brokers.`,
  )
}

/** Under the plain C locale, as in cron or a bare login, Java cannot open a path that is not ASCII, nor ps show one. */
export function withUtf8(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const locale = [env.LC_ALL, env.LC_CTYPE, env.LANG].find(Boolean) ?? ''
  return process.platform !== 'linux' || /utf-?8/i.test(locale) ? env : { ...env, LC_ALL: 'C.UTF-8' }
}
