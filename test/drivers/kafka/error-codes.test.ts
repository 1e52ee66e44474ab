import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Code } from '../../../src/drivers/kafka/protocol/faults'

test('every error code that the client names is one that kafkajs lists', () => {
  const folder = join(__dirname, '../../../src/drivers/kafka')
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.ts'))
  const names = files.flatMap((name) => readFileSync(join(folder, name), 'utf8').match(/(?<=\bCode\.)\w+/g) ?? [])
  expect(names).toContain('NON_EMPTY_GROUP')
  expect(names.filter((name) => !(name in Code))).toEqual([])
})
