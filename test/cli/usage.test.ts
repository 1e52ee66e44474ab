import { spawnSync } from 'node:child_process'
import { closeSync, mkdirSync, openSync, readFileSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { runJob } from '../../src'
import { configure } from '../../src/cli/configuration'
import { sparkline } from '../../src/cli/format'
import { tsqr } from '../helpers/cli'
import { scratch } from '../helpers/scratch'

const { path, file } = scratch()
const input = file('pumps.csv', 'time,flow,head,note\n0,3,0,ok\n0,4,5,ok\n1,1,,low\n')
const root = join(__dirname, '../..')

describe('configuration', () => {
  test('flags override variables, which override the file', async () => {
    const config = file('job.yaml', 'window: 10s\ngrace: 1m30s\nblock-rows: 7\ncolumns: [a, 2]\nsvd: true\ntopic: t')
    const options = await configure(
      { config, svd: false, window: '2s', input: 'f' },
      { TSQR_WINDOW: '5s', TSQR_BLOCK_ROWS: '9' },
    )
    expect(options).toEqual({ window: 2000, grace: 90_000, blockRows: 9, columns: ['a', '2'], svd: false, input: 'f' })
  })

  test.each([
    ['block-row: 7', /job.yaml: "block-row" is no option. Did you mean block-rows\?/],
    ['window: 10', /window must be a length of time.*not "10"/],
    ['sasl-password: hunter2', /^(?!.*hunter2).*no secret. Set TSQR_SASL_PASSWORD/],
    ['a: [', /job.yaml: .*line 1/],
    ['- a', /must map options to values/],
  ])('the file %j is refused', (text, message) =>
    expect(configure({ config: file('job.yaml', text) }, {})).rejects.toThrow(message),
  )

  test("a secret's variable overrides the file's way to it", async () => {
    const options = await configure(
      { config: file('job.yaml', 'sasl-password-file: old') },
      { TSQR_SASL_PASSWORD: 'new' },
    )
    expect(options).toEqual({ saslPassword: 'new' })
  })

  test.each([
    ['UTF-16', (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
    ['UTF-16 with no mark', (text) => Buffer.from(text, 'utf16le').swap16()],
    ['Windows-1252', (text) => Buffer.from(text, 'latin1')],
    ['UTF-8 with a stray byte', (text) => Buffer.concat([Buffer.from('# \xe9\n', 'latin1'), Buffer.from(text)])],
    ['no-break spaces', (text) => text.replaceAll(': ', ':\u00a0')],
    ['carriage returns', (text) => text.replaceAll('\n', '\r')],
  ])('the file may be in %s', async (_, encode) => {
    const config = file('job.yaml', encode('# A comment\ncolumns: [°C]\nsvd: true\n'))
    expect(await configure({ config }, {})).toEqual({ columns: ['°C'], svd: true })
  })

  test("--columns replaces the file's exclude, and --exclude narrows the file's columns", async () => {
    const config = file('job.yaml', 'columns: [a, b]\nexclude: b')
    expect(await configure({ config, columns: ['b'] }, {})).toEqual({ columns: ['b'] })
    expect(await configure({ config, exclude: ['a'] }, {})).toEqual({ columns: ['a', 'b'], exclude: ['a'] })
  })

  test('a bad variable is named', () =>
    expect(configure({}, { TSQR_FAN_IN: '1' })).rejects.toThrow(/TSQR_FAN_IN must be a whole number from 2/))

  test('the examples in config/ are valid', async () => {
    const examples = readdirSync(join(root, 'config')).filter((name) => !name.startsWith('alerts'))
    expect(examples.length).toBeGreaterThan(1)
    for (const name of examples) expect(await configure({ config: join(root, 'config', name) }, {})).not.toEqual({})
  })
})

test.each([
  [{ refine: true }, /--refine is for --algo indirect or cholesky/],
  [{ algo: 'householder', rOnly: true }, /--r-only rules out/],
  [{ rOnly: true, verify: true }, /--verify needs Q/],
  [{ window: '1s' }, /--window needs --time/],
  [{ time: 'time', window: '3s', hop: '2s' }, /whole number of times --hop/],
  [{ cumulative: true }, /--cumulative needs --window/],
  [{ columns: 'flwo' }, /--columns: there is no column "flwo". Did you mean "flow"/],
  [{ columns: 'flow,note' }, /"note" holds text/],
  [{ columns: 'flow,2' }, /twice/],
  [{ exclude: '1,2,3' }, /No numeric column is left/],
  [{ topic: 't' }, /two inputs/],
  [{ role: 'local' }, /--role is for --topic/],
  [{ baseline: input }, /--baseline: the last line.*is not JSON/],
  [{ onBadRow: 'fail' }, /Bad row 3, column "head"/],
  [
    { input: file('gaps.csv', 'flow,head\n1,NA\n2,NA\nNA,3\n4,NA\n'), columns: 'flow,head' },
    /No row is left.*"head" is to blame for 3.*--exclude head/,
  ],
  [
    { input: file('unnamed.csv', 'pump,flow\n,1\n,2\n'), by: 'pump' },
    /Most are no-key, such as row 1, column "pump": the field is missing/,
  ],
  [{ where: 'note=none' }, /No row is left.*--where/],
  [{ out: join(input, 'folder') }, /--out: cannot make the folder/],
  [
    { input: file('wide.csv', `${new Array(1025).fill(1).join(',')}\n`.repeat(3)) },
    /1025 columns, and the limit is 1024/,
  ],
])('%j is a usage error', async (options, message) => {
  await expect(runJob({ input, inProcess: true, ...options })).rejects.toMatchObject({
    name: 'UsageError',
    message: expect.stringMatching(message),
  })
})

test('--out replaces no file that the command reads, and says what it cannot replace', async () => {
  const out = path()
  await runJob({ input, inProcess: true, out })
  await expect(runJob({ input: join(out, 'q.csv'), inProcess: true, out })).rejects.toThrow(/--out would replace/)
  mkdirSync(join(out, 'u.csv'))
  await expect(runJob({ input, inProcess: true, out })).rejects.toThrow(/--out: cannot replace/)
})

test('rows that are only skipped make no window', async () => {
  const onWindow = jest.fn()
  const job = runJob({ input, inProcess: true, time: 'time', from: '2025-01-01' }, { onWindow })
  await expect(job).rejects.toThrow(/all 3 were left out/)
  expect(onWindow).not.toHaveBeenCalled()
})

describe('the command', () => {
  test('reads stdin, puts data on stdout and JSON logs on stderr, and writes its files', async () => {
    const out = path()
    const args = ['run', '--in-process', '--input', '-', '--time', 'time', '--window', '1s', '--json', '--out', out]
    const { code, stdout, stderr, lines } = await tsqr(args, {
      stdin: 'time,a,b,c\n0,3,0,4\n1,x,1,1\n1,0,2,0\n1,1,0,0\n' + '2,1,1,1\n'.repeat(20),
    })
    expect(code).toBe(0)
    expect(lines()[0]).toMatchObject({
      window: { start: '1970-01-01T00:00:00.000Z', end: '1970-01-01T00:00:01.000Z' },
      ...{
        algo: 'direct',
        status: 'ok',
        rows: 1,
        rejected: 0,
        columns: ['a', 'b', 'c'],
        r: [[3, 0, 4]],
        rank: 1,
        driver: 'in-process',
      },
    })
    expect(readFileSync(join(out, 'windows.jsonl'), 'utf8')).toBe(stdout)
    expect(readFileSync(join(out, 'q.csv'), 'utf8')).toMatch(/^window,row,q1,q2,q3\n1,1,1,,\n2,3,[^,]+,[^,]+,\n2,4,/)
    expect(JSON.parse(readFileSync(join(out, 'dead-letters.jsonl'), 'utf8'))).toMatchObject({
      row: '2',
      column: 'a',
      reason: 'not-a-number',
    })
    expect(
      stderr
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).msg),
    ).toContain('Left out: time (time).')
  })

  test('exits with 2 and one line for bad usage, and with 1 for a failed window', async () => {
    const [flag, value, missing, failed] = await Promise.all([
      tsqr(['run', '--sasl-password=hunter2']),
      tsqr(['run', '--algo', 'qr']),
      tsqr(['run', '--input', path('absent.csv')]),
      tsqr(['run', '--in-process', '--input', input, '--algo', 'cholesky', '--json']),
    ])
    expect(flag).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(/^tsqr: unknown option '--sasl-password'\n(?!.*hunter2)/s),
    })
    expect(value).toMatchObject({
      code: 2,
      stderr: 'tsqr: --algo must be one of direct, indirect, cholesky, householder, not "qr".\n',
    })
    expect(missing).toMatchObject({ code: 2, stderr: expect.stringMatching(/^tsqr: .*absent.csv.*\n$/) })
    expect([failed.code, failed.lines()[0].status]).toEqual([1, 'failed'])
  })

  test('runs in-process, saying why, where the services cannot start', async () => {
    const env = { PATH: path('empty'), JAVA_HOME: '', TSQR_HOME: path('home') }
    const { code, stderr, lines } = await tsqr(['run', '--input', input, '--json'], { env })
    expect([code, lines()[0].driver]).toEqual([0, 'in-process'])
    expect(stderr).toMatch(/Running in-process, without Kafka.*Java/)
  })

  test("keeps a user's names from acting on the terminal", async () => {
    const names = file('names.csv', 'a,"\x1b[2Jb",c\n1,7,1\n2,7,5\n4,7,2\n')
    const outputs = await Promise.all([
      tsqr(['run', '--in-process', '--input', names]),
      tsqr(['inspect', '--input', names]),
    ])
    for (const { stdout } of outputs)
      expect([stdout.includes('\x1b'), stdout.includes('\\u001b[2Jb')]).toEqual([false, true])
  })

  test('has help that fits a screen, with an example for each command', async () => {
    const lines = (await tsqr(['--help'])).stdout.trimEnd().split('\n')
    expect(lines.length).toBeLessThanOrEqual(24)
    expect((await tsqr(['reset', '--help'])).stdout).toMatch(/Examples:\n {2}tsqr reset --job/)
  })

  test('describes a topology', async () => {
    expect((await tsqr(['describe', '--algo', 'cholesky', '--refine', '--mermaid'])).stdout).toMatchSnapshot()
  })
})

test("the simulator's fault raises alarms that name the sensor", async () => {
  const [healthy, out] = [path(), path()]
  await runJob({ inProcess: true, healthy: true, standardize: true, out: healthy })
  await runJob({ inProcess: true, baseline: join(healthy, 'windows.jsonl'), out })
  const [header, ...lines] = readFileSync(join(out, 'scores.csv'), 'utf8').trim().split('\n')
  expect([header, lines.length]).toEqual(['row,t2,spe,alarm,top,time,key', 12_000])
  // Records of 100 rows are dealt to four partitions in turn, and the fault begins at row 6,000.
  const [before, after] = [true, false].map((early) =>
    lines.filter((line) => Number(line.split('/')[1]) < 15 === early),
  )
  expect(before.filter((line) => line.split(',')[3] === '1').length).toBeLessThan(0.05 * 6000)
  expect(after.filter((line) => line.includes(',1,bearing_temp,')).length).toBeGreaterThan(0.9 * 6000)
})

test('a sparkline shows the spectrum on a log scale, and dots past the rank', () => {
  expect(sparkline([1e7, 1e4, 1, 1e-12], 3)).toBe('█▅▁·')
  expect(sparkline([0, 0], 0)).toBe('··')
})

const onLinux = process.platform === 'linux' ? describe : describe.skip
onLinux('output that cannot be written', () => {
  test('a full stdout is a failure', () => {
    const full = openSync('/dev/full', 'w')
    const args = [join(root, 'bin/tsqr.js'), 'run', '--in-process', '--input', input, '--json']
    const { status, stderr } = spawnSync(process.execPath, args, { stdio: ['ignore', full, 'pipe'], encoding: 'utf8' })
    closeSync(full)
    expect([status, stderr]).toEqual([1, expect.stringMatching(/Cannot write to stdout.*ENOSPC/)])
  })

  test('a folder that cannot be made is refused', () =>
    expect(runJob({ inProcess: true, input, out: '/proc/no/such' })).rejects.toThrow(/--out: cannot make the folder/))
})
