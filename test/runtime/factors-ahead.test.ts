import { readingAhead } from '../../src/runtime/factors-ahead'

test("asks once for each of the next blocks' factors, further ahead as a window proves long", async () => {
  const get = jest.fn(async (group, name) => Buffer.from(group + name))
  const read = readingAhead({ get } as any, 3)
  for (const name of ['0.0', '0.1', '0.2', '1.7', 'all', '0.3', '0.4'])
    expect(String(await read({ group: 'g', name }))).toBe(`g${name}`)
  expect(get.mock.calls.map(([, name]) => name).join(' ')).toBe('0.0 0.1 0.2 0.3 0.4 1.7 all 0.5 0.6 0.7')
  expect(String(await read({ group: 'other', name: '0.5' }))).toBe('other0.5')
})
