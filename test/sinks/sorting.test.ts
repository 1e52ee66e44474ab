import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fromRows } from '../../src/kernels/matrix'
import { OutFolder } from '../../src/sinks/out-folder'
import { Sorter } from '../../src/sinks/sorter'
import { Spool } from '../../src/input/files/io/spool'
import { collect, range } from '../helpers/fleet-feeds'
import { scratch } from '../helpers/scratch'

const { path } = scratch()

test('rows come back by number and then by the bytes of their names, and no batch splits a tie', async () => {
  const keys = [...range(0, 50).map(String).sort(), '\uff21', '\u{1f600}']
  const expected = range(0, 200).flatMap((minute) => keys.map((key) => [minute, key]))
  const sorter = new Sorter()
  for (const turn of [0, 1, 2]) {
    for (const n of expected.keys()) {
      const [minute, key] = expected[(n * 7919) % expected.length]
      sorter.add([minute, sorter.names.placeOf(key), turn])
    }
  }
  const batches = await collect(sorter.groups(1))
  expect(batches.length).toBeGreaterThan(2)
  const named = batches.flat().map((rows) => rows.map(([minute, at, turn]) => [minute, sorter.names.names[at], turn]))
  expect(named).toEqual(expected.map((row) => [0, 1, 2].map((turn) => [...row, turn])))
})

test('a spool gives back what has gone to disk, by place and in order', () => {
  const spool = new Spool(1000)
  const values = range(0, 300).map((i) => 'x'.repeat((i * 37) % 1500))
  const places = []
  for (const value of values) places.push(spool.put(value))
  expect(places.map((place) => spool.get(place))).toEqual(values)
  expect([...spool.values()]).toEqual(values)
  spool.close()
})

test('q.csv stays rectangular when a wider device follows', async () => {
  const out = path()
  const folder = await OutFolder.create(out, { fleet: {}, layout: { columns: [] } }, 'csv')
  for (const width of [1, 3, 2]) {
    const window = { columns: Array(width).fill('x') }
    await folder.writeTall([{ matrix: fromRows([Array(width).fill(width)]), labelOf: () => `r${width}` }], window)
    folder.writeWindow(window)
  }
  await folder.close()
  expect(readFileSync(join(out, 'q.csv'), 'utf8')).toBe('window,row,q1,q2,q3\n1,r1,1,,\n2,r3,3,3,3\n3,r2,2,2,\n')
})
