// Which files and folders of a source tree import which. A folder stands for its own files, not for those of its subfolders.
const { existsSync, readFileSync, readdirSync, statSync } = require('node:fs')
const { dirname, join, resolve } = require('node:path')
const ts = require('typescript')

/** The file that a relative import names. */
function fileImported(fromFile, specifier) {
  const path = resolve(dirname(fromFile), specifier)
  const isFolder = !existsSync(`${path}.ts`) && statSync(path, { throwIfNoEntry: false })?.isDirectory()
  return isFolder ? join(path, 'index.ts') : `${path}.ts`
}

function folderImported(fromFile, specifier) {
  return dirname(fileImported(fromFile, specifier))
}

/** Imports of types count too, and so do lazy ones. */
function fileGraph(root) {
  const graph = new Map()
  for (const name of readdirSync(root, { recursive: true }).filter((each) => each.endsWith('.ts'))) {
    const file = join(root, name)
    const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'), true, true)
    const specifiers = importedFiles.map(({ fileName }) => fileName).filter((each) => each.startsWith('.'))
    graph.set(
      file,
      specifiers.map((specifier) => fileImported(file, specifier)),
    )
  }
  return graph
}

function folderGraph(root) {
  const graph = new Map()
  for (const [file, targets] of fileGraph(root)) {
    graph.set(dirname(file), new Set([...(graph.get(dirname(file)) ?? []), ...targets.map(dirname)]))
  }
  return graph
}

/** For each import under `root` that is part of a loop, the shortest such loop. */
function fileLoops(root) {
  const graph = fileGraph(root)
  return [...graph]
    .flatMap(([file, targets]) => targets.map((target) => chainBetween(graph, target, file)))
    .filter(Boolean)
}

/** The shortest chain of imports from one file or folder to another, with both ends. Null if there is none. */
function chainBetween(graph, from, to) {
  const chains = new Map([[from, [from]]])
  for (const [folder, chain] of chains) {
    if (folder === to) return chain
    for (const next of graph.get(folder) ?? []) if (!chains.has(next)) chains.set(next, [...chain, next])
  }
  return null
}

module.exports = { chainBetween, fileLoops, folderGraph, folderImported }
