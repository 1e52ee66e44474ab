import { execFile, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  realpathSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'

// A copy of the project's plumbing around a tiny program, sharing our node_modules.
const root = join(__dirname, '..', '..')
const project = realpathSync(mkdtempSync(join(tmpdir(), 'tsqr-launcher-')))
const inProject = (path) => join(project, path)
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|INIT_CWD)/i.test(name)))
const tsqr = (...args) => promisify(execFile)(process.execPath, [inProject('bin/tsqr.js'), ...args], { env })

beforeAll(() => {
  for (const path of ['bin', 'scripts', 'package.json', 'package-lock.json', 'tsconfig.json', '.npmrc']) {
    cpSync(join(root, path), inProject(path), { recursive: true })
  }
  symlinkSync(join(root, 'node_modules'), inProject('node_modules'))
  mkdirSync(inProject('src/dashboard/browser'), { recursive: true })
  writeFileSync(inProject('src/dashboard/browser/main.tsx'), '')
  writeFileSync(inProject('src/word.ts'), "export const word: number = 'a type error is no obstacle'")
  writeFileSync(
    inProject('src/main.ts'),
    `import { word } from './word'
    const args = process.argv.slice(2)
    if (args.includes('wait')) {
      process.on('SIGTERM', () => process.exit(7))
      setTimeout(() => process.exit(1), 30_000)
    }
    console.log(JSON.stringify({ word, args, cwd: process.cwd() }))
    process.exitCode = args.includes('fail') ? 2 : 0`,
  )
})

afterAll(() => rmSync(project, { recursive: true }))

test('commands that start together all run, past the lock of a build that died', async () => {
  writeFileSync(inProject('.build.lock'), String(spawnSync('true').pid))
  for (const { stdout } of await Promise.all([tsqr(), tsqr(), tsqr()])) {
    expect(JSON.parse(stdout).word).toBe('a type error is no obstacle')
  }
  expect(existsSync(inProject('.build.lock'))).toBe(false)
})

test('npm run gives the command its arguments, folder, stdout and exit code', () => {
  const cwd = inProject('src')
  const { stdout, status } = spawnSync('npm', ['run', 'topology', '--', 'fail', 'a b'], { cwd, env, encoding: 'utf8' })
  expect(JSON.parse(stdout)).toMatchObject({ args: ['run', 'fail', 'a b'], cwd })
  expect(status).toBe(2)
})

test('a signal to npm reaches the command', async () => {
  const npm = spawn('npm', ['run', 'tsqr', '--', 'wait'], { cwd: project, env })
  await once(npm.stdout, 'data')
  npm.kill('SIGTERM')
  expect(await once(npm, 'exit')).toEqual([7, null])
})

test('only what has changed is written again, a deleted output comes back, and that of a deleted source goes', async () => {
  const mainBuiltAt = statSync(inProject('dist/main.js')).mtimeMs
  writeFileSync(inProject('src/word.ts'), "export const word = 'new'")
  expect(JSON.parse((await tsqr()).stdout).word).toBe('new')
  expect(statSync(inProject('dist/main.js')).mtimeMs).toBe(mainBuiltAt)

  writeFileSync(inProject('src/spare.ts'), 'export {}')
  await tsqr()
  rmSync(inProject('src/spare.ts'))
  await tsqr()
  expect(existsSync(inProject('dist/spare.js'))).toBe(false)

  rmSync(inProject('dist/word.js'))
  await tsqr()
  expect(existsSync(inProject('dist/word.js'))).toBe(true)

  rmSync(inProject('src/word.ts'))
  await expect(tsqr()).rejects.toThrow('Could not resolve "./word"')
})
