import { readFileSync } from 'node:fs'
import ts from 'typescript'
import { inRoot, listFiles } from '../../scripts/launcher/files'
import { steadySpreads } from '../../scripts/launcher/typescript'

test.each([
  ['x = { ...a, b: { ...c(), d } };', 'x = { ...{}, ...a, b: { ...{}, ...c(), d } };'],
  ['x = {\n  ...a,\n  b\n};', 'x = { ...{},\n  ...a,\n  b\n};'],
  ['x = { b, ...a };', 'x = { b, ...a };'],
  ['({ ...rest } = a);', '({ ...rest } = a);'],
])('%j is compiled to %j', (source, expected) => {
  expect(steadySpreads(source)).toBe(expected)
})

test('no string or regular expression in src looks like a spread, and so would be rewritten', () => {
  const rewritten: string[] = []
  const visit = (node: ts.Node) => {
    const isText = ts.isLiteralExpression(node) || ts.isTemplateLiteralToken(node)
    if (isText && steadySpreads(node.text) !== node.text) rewritten.push(node.text)
    ts.forEachChild(node, visit)
  }
  for (const path of listFiles('src').filter((name) => name.endsWith('.ts'))) {
    visit(ts.createSourceFile(path, readFileSync(inRoot('src', path), 'utf8'), ts.ScriptTarget.Latest))
  }
  expect(rewritten).toEqual([])
})
