import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { tsqr } from '../helpers/cli'
import { freshPath, lines, readPath, saved } from '../input/files/support'

const run = (content, args, env = {}) =>
  tsqr(['run', '--in-process', '--json', '--input', saved(content), ...args], { env })
const noise = (i, j) => ((i * i * (7 + j) + i * j) % 101) / 10

test('--format parquet holds what the CSV and the JSON lines do', async () => {
  // The second device has a further column, so Q widens after its first window.
  const row = (i) => `${'xy'[i % 2]},${1.7e9 + (i >> 1)},${noise(i, 1)},${noise(i, 2)},${i % 2 ? noise(i, 3) : ''}`
  const input = `dev,t,a,b,c\n${lines(400, row)}`
  const [csv, parquet] = [freshPath(), freshPath()]
  const args = ['--time', 't', '--by', 'dev', '--window', '1m', '--learn', '100']
  const windows = (await run(input, [...args, '--out', csv])).lines()
  expect(await run(input, [...args, '--out', parquet, '--format', 'parquet'])).toMatchObject({ code: 0 })
  for (const [name, columns] of [
    ['q', ['window', 'q*']],
    ['scores', ['t2', 'spe', 'alarm']],
  ] as const) {
    const [ours, wanted] = await Promise.all(
      [join(parquet, `${name}.parquet`), join(csv, `${name}.csv`)].map((path) =>
        readPath(path, { by: ['row'], columns }),
      ),
    )
    expect(ours.rows.length).toBeGreaterThan(100)
    expect([ours.columns, ours.rows, ours.labels]).toEqual([wanted.columns, wanted.rows, wanted.labels])
    expect(existsSync(join(parquet, `${name}.csv`))).toBe(false)
  }
  const { rows, times, labels } = await readPath(join(parquet, 'windows.parquet'), {
    time: ['start'],
    by: ['key'],
    columns: ['window', 'r.0.1'],
  })
  expect(rows).toEqual(windows.map(({ r }, i) => [i + 1, r[0][1]]))
  expect([times, labels]).toEqual([
    windows.map(({ window }) => Date.parse(window.start)),
    windows.map(({ key }) => key),
  ])
})

test('a broken sensor and a second time are left out, and named in warnings', async () => {
  const input = `t,storedAt,a,b,valve\n${lines(20, (i) => `${1.7e9 + i},${1.7e12 + 1003 * i},${noise(i, 1)},${noise(i, 2)},ERR`)}`
  const { stderr, lines: windows } = await run(input, ['--time', 't'])
  expect(windows()).toMatchObject([{ rows: 20, columns: ['a', 'b'] }])
  expect(stderr).toMatch(/"warn".*ERR.*valve.*\n.*"warn".*times.*storedAt/)
  expect((await run(input, ['--time', 't', '--columns', 'a,storedAt'])).lines()[0].columns).toEqual(['a', 'storedAt'])
})

test('a Parquet chunk whose place is damaged is a usage error, and no crash', async () => {
  const bytes = readFileSync(join(__dirname, '../input/files/written/duckdb.parquet'))
  // This is in what the footer says of the clock.
  bytes[1610] ^= 1
  expect(await run(bytes, ['--time', 'day,clock'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('cannot be read as Parquet'),
  })
})

test('a run on a CSV loads none of the libraries of other formats', async () => {
  const [hooks, list] = [`${freshPath()}.mjs`, freshPath()]
  const note = `(url) => fs.appendFileSync(${JSON.stringify(list)}, url + '\\n')`
  const onImport = `import fs from 'node:fs'; export const load = (url, context, next) => ((${note})(url), next(url, context))`
  writeFileSync(
    hooks,
    `import fs from 'node:fs'; import module from 'node:module'
    module.register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(onImport)}`)})
    process.on('exit', () => Object.keys(module._cache).forEach(${note}))`,
  )
  const loadedFor = async (content) => {
    writeFileSync(list, '')
    expect(await run(content, ['--out', freshPath()], { NODE_OPTIONS: `--import=${hooks}` })).toMatchObject({ code: 0 })
    return [...new Set(readFileSync(list, 'utf8').match(/hyparquet|zstddec|yauzl|read-excel-file|fflate/g))]
  }
  expect(await loadedFor('a,b\n1,2\n4,7\n')).toEqual([])
  expect(await loadedFor(readFileSync(join(__dirname, '../input/files/written/polars.parquet')))).toEqual([
    'hyparquet',
    'zstddec',
  ])
})
