import { differences } from '../../src/config/differences'
import { parseManifest } from '../../src/runs/run'
import { runFormat } from '../../src/serde/records/run'
import stored from './migration/fixtures/run-v1.json'

const [[[, value]]] = stored['tsqr.stored-v1.runs']
const { manifest: text } = runFormat.decode(Buffer.from(value, 'base64'))
const changed = (change) => JSON.stringify(change(JSON.parse(text)))

test('a manifest with no format is of format 1, and keeps all that it says', () => {
  expect(parseManifest(text, 'runs')).toMatchObject({ ...JSON.parse(text), format: 1 })
})

test('a single --where of format 1 becomes a list', () => {
  const where = { field: 'site', value: 'a' }
  const old = changed(({ choices, settings, ...rest }) => {
    return {
      ...rest,
      choices: { ...choices, where: 'site=a' },
      settings: { ...settings, layout: { ...settings.layout, where } },
    }
  })
  expect(parseManifest(old, 'runs')).toMatchObject({
    choices: { where: ['site=a'] },
    settings: { layout: { where: [where] } },
  })
})

test.each([
  ['its text', '{"job":'],
  ['startOffsets.0', changed((manifest) => ({ ...manifest, startOffsets: [-1] }))],
  ['settings.algo', changed((manifest) => ({ ...manifest, settings: { ...manifest.settings, algo: 'magic' } }))],
  ['settings', changed((manifest) => ({ ...manifest, settings: undefined }))],
])('a damaged manifest is refused, naming %s', (field, damaged) => {
  expect(() => parseManifest(damaged, 'runs')).toThrow(`in runs is damaged (${field}: `)
})

test('a resume notices a setting that only one of the two runs has', () => {
  const { settings } = parseManifest(text, 'runs')
  const later = { ...settings, layout: { ...settings.layout, timeUnit: 'ms' } }
  expect(differences(settings, later)).toEqual(['--time-unit: the run has none, not ms'])
  expect(differences(later, settings)).toEqual(['--time-unit: the run has ms, not none'])
})
