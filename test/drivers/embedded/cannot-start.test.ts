import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { homedir, tmpdir } from 'node:os'
import { join } from 'node:path'
import { acquireServices, defaultHome } from '../../../src/drivers/embedded'
import { kafkaClassPath } from '../../../src/drivers/embedded/downloads'
import { CannotStartServicesError } from '../../../src/support/errors'
import { silentLogger } from '../../../src/support/logger'

const realEnv = process.env
let scratch

const fakeProgram = (name, script) =>
  writeFileSync(join(scratch, 'bin', name), `#!/bin/sh\nPATH=/usr/bin:/bin\n${script}\n`, { mode: 0o755 })
const fakeJava = (version) => fakeProgram('java', `echo 'openjdk version "${version}"' >&2`)

async function refusal(home = join(scratch, 'home')) {
  const error = await acquireServices({ home, logger: silentLogger }).catch((error) => error)
  expect(error).toBeInstanceOf(CannotStartServicesError)
  expect(error.message).not.toContain('\n')
  return error.message
}

beforeEach(() => {
  scratch = mkdtempSync(join(tmpdir(), 'tsqr-bare-'))
  mkdirSync(join(scratch, 'bin'))
  process.env = { PATH: join(scratch, 'bin'), XDG_CACHE_HOME: join(scratch, 'cache') }
})

afterEach(() => {
  process.env = realEnv
  rmSync(scratch, { recursive: true })
})

test('a machine with no Java is told so, and nothing is written', async () => {
  expect(await refusal()).toMatch(/Java 17 or later, and none was found/)
  expect(existsSync(join(scratch, 'home'))).toBe(false)
})

test.each([
  ['1.8.0_402', 8],
  ['11.0.22', 11],
])('Java %s is too old', async (version, major) => {
  fakeJava(version)
  expect(await refusal()).toContain(`is Java ${major}.`)
})

test('a machine with no Maven is told so', async () => {
  fakeJava('21')
  expect(await refusal()).toMatch(/no mvn on the PATH/)
})

test('a failed download keeps its log and no half of the jars', async () => {
  fakeJava('17.0.1')
  fakeProgram('mvn', 'mkdir files; echo "[ERROR] no route"; exit 1')
  expect(await refusal()).toMatch(/could not download Apache Kafka.*maven\.log/)
  const cache = join(scratch, 'cache', 'kafka-tsqr')
  expect(readdirSync(cache)).toEqual(['maven.log'])
  expect(readFileSync(join(cache, 'maven.log'), 'utf8')).toContain('no route')
})

test('a home that cannot be made is named', async () => {
  fakeJava('17.0.1')
  fakeProgram('mvn', 'mkdir files')
  fakeProgram('valkey-server', '')
  writeFileSync(join(scratch, 'file'), '')
  expect(await refusal(join(scratch, 'file', 'home'))).toMatch(/Cannot keep data in .*file.*TSQR_HOME/)
})

test('concurrent first uses download once', async () => {
  fakeProgram('mvn', `echo run >> '${scratch}/runs'; mkdir files`)
  const paths = await Promise.all([1, 2, 3].map(() => kafkaClassPath(process.env, silentLogger)))
  expect(new Set(paths).size).toBe(1)
  expect(readFileSync(join(scratch, 'runs'), 'utf8')).toBe('run\n')
})

test('the home is TSQR_HOME, else in the data directory', () => {
  expect(defaultHome({ TSQR_HOME: 'here', XDG_DATA_HOME: '/data' })).toBe(join(process.cwd(), 'here'))
  expect(defaultHome({ XDG_DATA_HOME: '/data' })).toBe('/data/kafka-tsqr')
  expect(defaultHome({ TSQR_HOME: '' }).startsWith(homedir())).toBe(true)
})
