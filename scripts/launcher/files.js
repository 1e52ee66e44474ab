const { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } = require('node:fs')
const { dirname, join, sep } = require('node:path')

const ROOT = join(__dirname, '..', '..')
const inRoot = (...parts) => join(ROOT, ...parts)

/** npm never packs a lockfile, so an installed copy has none. */
const isCheckout = existsSync(inRoot('package-lock.json'))

function readJson(path) {
  try {
    return JSON.parse(readFileSync(inRoot(path), 'utf8'))
  } catch {
    return undefined
  }
}

/** Paths under `folder`, relative to it. Node's own recursive listing takes a stat of each. */
function listFiles(folder) {
  const paths = []
  const visit = (prefix) => {
    for (const entry of readdirSync(ROOT + sep + folder + sep + prefix, { withFileTypes: true })) {
      if (entry.isDirectory()) visit(prefix + entry.name + sep)
      else paths.push(prefix + entry.name)
    }
  }
  if (existsSync(inRoot(folder))) visit('')
  return paths.sort()
}

/** What the build has written, as paths from the root. */
function builtFiles() {
  return listFiles('dist')
    .filter((path) => /(\.js|\.css|records\.d\.ts)$/.test(path))
    .map((path) => `dist${sep}${path}`)
}

/** Changes when the file does. */
function fingerprint(path) {
  const stat = statSync(ROOT + sep + path, { throwIfNoEntry: false })
  return `${stat?.size}:${stat?.mtimeMs}`
}

/** A command that is loading the file sees the old one or the new one, never half of either. */
function replaceFile(path, text) {
  const target = inRoot(path)
  mkdirSync(dirname(target), { recursive: true })
  writeFileSync(`${target}.${process.pid}`, text)
  renameSync(`${target}.${process.pid}`, target)
}

module.exports = { ROOT, builtFiles, inRoot, isCheckout, readJson, listFiles, fingerprint, replaceFile }
