import fc from 'fast-check'
import { telegraf } from '../../../src/input/formats/producers/telegraf'
import { createSampleDecoder } from '../../../src/input/rows'
import { fleetLayout, linesOf } from './samples'
import { record } from './support'

const TELEGRAF = { format: 'producer', source: 'telegraf', pivot: ['series'], value: 'value', time: 'time' }
const mostly = (usual: string[], ...odd: string[]) =>
  fc.oneof({ weight: 10, arbitrary: fc.constantFrom(...usual) }, fc.constantFrom(...odd))

const number = mostly(
  ['1', '-2.5', '17i', '3u', '1e3', '0.1234567890123456789', '18446744073709551615u'],
  ...['1.5i', '-3u', '-4i', '+1', '1e999', 'true', '"a,b=1"', '', '1.', '.5', '1e', '1x=2', '1 '],
)
const keys = mostly(
  ['bytes_in,up,left_out', 'bytes_in,up'],
  'bytes_in,up,up',
  'bytes_in,5,1',
  'count,sum,+Inf',
  'a\\ b',
)
const line = fc
  .tuple(
    mostly(['net,host=a,if=eth0', 'net,host=ö'], 'net', 'net,host=', '#net,host=a', 'net,host=a\\ b'),
    keys,
    fc.array(number, { minLength: 3, maxLength: 3 }),
    mostly([' 1700000000000000000\n', ' 1700000010'], '', ' -1', ' 1\nnet,host=b up=1 2', ' 1\r\n', ' 1x'),
  )
  .map(([head, names, values, time]) => `${head} ${names.split(',').map((name, j) => `${name}=${values[j]}`)}${time}`)

test.each([[['host']], [[]], [['field']], [['value']]])(
  'a line reads the same whatever came before it, by %j',
  (by) => {
    const layout = fleetLayout({ ...TELEGRAF, by, exclude: ['*left_out*'] })
    const parse = jest.spyOn(telegraf, 'parse')
    let known = 0
    const seasoned = createSampleDecoder(layout, null)
    // A marker for missing values leaves every line to the general parser.
    const general = createSampleDecoder({ ...layout, missing: ['-12345'] }, null)
    fc.assert(
      fc.property(line, (text) => {
        parse.mockClear()
        const lines = linesOf(seasoned, record(text))
        if (parse.mock.calls.length === 0) known++
        expect(lines).toEqual(linesOf(general, record(text)))
      }),
      { seed: 20_270_102, numRuns: 2000 },
    )
    parse.mockRestore()
    if (by[0] === 'host') expect(known).toBeGreaterThan(100)
  },
)
