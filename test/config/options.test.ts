import { readFileSync } from 'node:fs'
import { MANUAL, withFlagTables } from '../../scripts/flag-tables'
import { flagsOf, manualRows } from '../../src/cli/flags'
import { COMMANDS } from '../../src/commands'
import { GROUPS, OPTIONS, OPTION_NAMES, SECRETS, defaultOf, parseOptions } from '../../src/config/options'

test("the manual's flag tables are current (else run: node scripts/launch.js scripts/flag-tables.js)", () => {
  const manual = readFileSync(MANUAL, 'utf8')
  expect(manual).toBe(withFlagTables(manual, GROUPS, manualRows))
})

test('no two groups declare one name', () => {
  expect(Object.values(GROUPS).flatMap(Object.keys)).toEqual(OPTION_NAMES)
})

test('every option but the secrets has a flag in some command', () => {
  const flags = Object.values(COMMANDS).flatMap(([, takes]) => flagsOf(takes))
  expect(OPTION_NAMES.filter((name) => !flags.some((flag) => flag.attributeName() === name))).toEqual(SECRETS)
})

test('every default passes its own check', () => {
  for (const name of OPTION_NAMES) if ('default' in OPTIONS[name]) expect(defaultOf(name)).toBeDefined()
  expect(defaultOf('grace')).toBe(2000)
})

test('--learn takes a length or a number of rows', () => {
  expect(['400', 400, '1h'].map((learn) => parseOptions({ learn }).learn)).toEqual([
    { rows: 400 },
    { rows: 400 },
    { ms: 3_600_000 },
  ])
  expect(() => parseOptions({ learn: '1.5' })).toThrow(/learn must be a length of time such as 1h, or a number of rows/)
})

test('a URL that may hold a secret is not quoted when it is refused', () => {
  expect(() => parseOptions({ notify: 'hooks.example/hunter2' })).toThrow(/^notify must be a URL(?!.*hunter2)/)
})
