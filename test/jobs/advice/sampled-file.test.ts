import { runJob } from '../../../src'
import { scratch } from '../../helpers/scratch'

const { file } = scratch()

test('a line that cannot be read is not counted as a device', async () => {
  const rows = Array.from({ length: 24 }, (_, i) => ({
    time: 1.7e9 + i,
    device: `p${i % 2}`,
    a: Math.sin(i * i),
    b: 1,
  }))
  const input = file('pumps.jsonl', `${rows.map((row) => JSON.stringify(row)).join('\n')}\n{"time":\n`)
  const warnings = []
  await runJob({ input, time: 'time', inProcess: true }, { onWarning: (text) => warnings.push(text) })
  expect(warnings).toContainEqual(expect.stringContaining('from 2 or more devices'))
})

test('where samples overwrite each other, the field that --by lacks is named', async () => {
  const line = (i) => `${1.7e9 + (i >> 2)},tag${i % 2},ok,${i & 2 ? 'east' : 'west'},${Math.sin(i * i)}`
  const input = file('long.csv', `t,tag,note,line,v\n${Array.from({ length: 40 }, (_, i) => line(i)).join('\n')}`)
  const adviceFor = async (more) => {
    const warnings = []
    await runJob(
      { input, time: 't', pivot: 'tag', value: 'v', inProcess: true, ...more },
      { onWarning: (text) => warnings.push(text) },
    )
    return warnings.filter((text) => text.includes('try: tsqr run'))
  }
  expect(await adviceFor({})).toEqual([expect.stringContaining('--by line --pivot tag --value v')])
  expect(await adviceFor({ by: 'line' })).toEqual([])
})
