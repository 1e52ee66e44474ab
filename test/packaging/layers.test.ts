import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { Linter } from 'eslint'
import { parser } from 'typescript-eslint'
import { scratch } from '../helpers/scratch'

const layers = require('../../scripts/eslint-layers')
const { fileLoops } = require('../../scripts/import-graph')

const root = scratch().path('project')
const TREE = {
  'kernels/qr.ts': "import './svd'",
  'kernels/svd.ts': "import type { Qr } from './qr'",
  'runtime/task.ts': "import './kafka'",
  'runtime/kafka/index.ts': "import type { Frame } from '../wire/frame'",
  'runtime/wire/frame.ts': "type Lazy = typeof import('../codecs/zip')",
  'runtime/codecs/zip.ts': '',
}
for (const [name, text] of Object.entries(TREE)) {
  mkdirSync(dirname(join(root, 'src', name)), { recursive: true })
  writeFileSync(join(root, 'src', name), text)
}

function complaints(file, code) {
  const config = {
    files: ['**/*.ts'],
    languageOptions: { parser },
    plugins: { tsqr: { rules: { layers } } },
    rules: { 'tsqr/layers': ['error', 'errors', 'kernels', 'runtime'] },
  }
  return new Linter({ cwd: root }).verify(code, config, join(root, 'src', file)).map(({ message }) => message)
}

test.each([
  ['runtime/kafka/a.ts', "import '../../kernels/qr'"],
  ['kernels/a.ts', "import '../errors'"],
  ['kernels/deep/a.ts', "import './runtime'"],
  ['main.ts', "import './runtime/a'"],
  ['runtime/a.ts', "import './codecs/zip'"],
])('src/%s may have `%s`', (file, code) => expect(complaints(file, code)).toEqual([]))

test.each([
  ['kernels/a.ts', "import '../runtime/a'", 'may import only'],
  ['kernels/a.ts', "export * from '../runtime'", 'may import only'],
  ['kernels/a.ts', "import('../runtime')", 'may import only'],
  ['kernels/a.ts', "require('../runtime')", 'may import only'],
  ['kernels/deep/a.ts', "import type { Task } from '../../runtime/task'", 'may import only'],
  ['kernels/a.ts', "type Task = import('../runtime/task').Task", 'may import only'],
  ['runtime/a.ts', "import '..'", 'may import only'],
  ['stray/a.ts', '', 'Put this file in a layer'],
  ['runtime/kafka/a.ts', "import type { Task } from '../task'", 'runtime/kafka → runtime → runtime/kafka.'],
  ['runtime/codecs/a.ts', "import '../kafka'", 'runtime/codecs → runtime/kafka → runtime/wire → runtime/codecs.'],
])('src/%s may not have `%s`', (file, code, complaint) => {
  expect(complaints(file, code)).toEqual([expect.stringContaining(complaint)])
})

test('no files of src/input import each other in a loop, even for types', () => {
  expect(fileLoops(join(root, 'src'))).toHaveLength(2)
  expect(fileLoops(join(__dirname, '../../src/input'))).toEqual([])
})
