import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { cacheDirectory } from '../../src/drivers/embedded/directories'

/**
 * The path of a Python that has these pip packages, in an environment made once in the user's cache.
 * The environment appears by a rename, so concurrent callers never see half of one. Run its tools with `-m`.
 */
export function pythonWith(packages: string[]): string {
  const run = (program, ...args) => execFileSync(program, args, { stdio: 'pipe', encoding: 'utf8', timeout: 600_000 })
  const base = run('python3', '-c', 'import sys; print(sys.executable, sys.version)')
  const key = createHash('sha256')
    .update([base, ...packages.toSorted()].join('\n'))
    .digest('hex')
  const folder = join(cacheDirectory(process.env), `python-${key.slice(0, 12)}`)
  const python = join(folder, 'bin', 'python')
  if (existsSync(python)) return python

  mkdirSync(cacheDirectory(process.env), { recursive: true })
  const scratch = mkdtempSync(`${folder}.`)
  try {
    run('python3', '-m', 'venv', scratch)
    // Python compiles the few modules that a test imports, which is far less than pip would.
    const flags = ['--quiet', '--disable-pip-version-check', '--no-compile']
    run(join(scratch, 'bin', 'python'), '-m', 'pip', 'install', ...flags, ...packages)
    renameSync(scratch, folder)
  } catch (error) {
    const madeByAnother = existsSync(python)
    if (!madeByAnother) throw error
  } finally {
    rmSync(scratch, { recursive: true, force: true })
  }
  return python
}
