// The peers' software, fetched once into the user's cache.
const { createHash } = require('node:crypto')
const fs = require('node:fs')
const path = require('node:path')
const { cacheDirectory } = require('../../dist/drivers/embedded/directories')
const { runProcess } = require('./processes')

const PEERS = path.join(__dirname, '..', 'peers')

/** A folder is named after its recipe and appears by a rename, so it is current and complete whenever it exists. */
async function cached(name, recipeText, build) {
  const recipe = createHash('sha256').update(recipeText).digest('hex')
  const folder = path.join(cacheDirectory(process.env), `bench-${name}-${recipe.slice(0, 12)}`)
  if (fs.existsSync(folder)) return folder
  console.error(`Installing ${name} into ${folder}. This happens once.`)
  fs.mkdirSync(path.dirname(folder), { recursive: true })
  const scratch = fs.mkdtempSync(`${folder}.`)
  try {
    await build(scratch)
    if (!fs.existsSync(folder)) fs.renameSync(scratch, folder)
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true })
  }
  return folder
}

/** The path of a Python with the peers and matplotlib. */
async function python() {
  const requirements = path.join(PEERS, 'requirements.txt')
  const folder = await cached('python', fs.readFileSync(requirements), async (scratch) => {
    await runProcess('python3', ['-m', 'venv', scratch])
    await runProcess(path.join(scratch, 'bin', 'python'), ['-m', 'pip', 'install', '--quiet', '-r', requirements])
  })
  return path.join(folder, 'bin', 'python')
}

/** The command of an earlier commit, built from this repository's history. */
async function earlierCommand(commit) {
  const script = 'set -o pipefail; git -C "$1" archive "$2" | tar -x -C "$3" && cd "$3" && npm run build'
  const build = (scratch) => runProcess('bash', ['-c', script, '-', path.join(__dirname, '../..'), commit, scratch])
  return path.join(await cached('tsqr', commit, build), 'bin', 'tsqr.js')
}

function maven(pom, outputFolder, goal, ...rest) {
  const options = ['--batch-mode', '--quiet', '--strict-checksums', '--file', pom, `-DoutputDirectory=${outputFolder}`]
  return runProcess('mvn', [...options, `org.apache.maven.plugins:maven-dependency-plugin:3.8.1:${goal}`, ...rest])
}

/** The class path of Kafka Streams, Jackson and EJML. */
async function streamsLibraries() {
  const pom = path.join(PEERS, 'streams', 'pom.xml')
  const copy = (scratch) => maven(pom, scratch, 'copy-dependencies', '-DincludeScope=runtime')
  return path.join(await cached('streams', fs.readFileSync(pom), copy), '*')
}

/** Spark's class path, and an OpenBLAS for it. Without one, its LAPACK is a slow translation into Java. */
async function sparkLibraries() {
  const pom = path.join(PEERS, 'pom.xml')
  const platform = process.arch === 'arm64' ? 'linux-arm64' : 'linux-x86_64'
  const folder = await cached('spark', fs.readFileSync(pom), async (scratch) => {
    const run = (...args) => maven(pom, scratch, ...args, `-Dplatform=${platform}`)
    await run('copy-dependencies', '-DincludeScope=runtime')
    await run(
      'unpack-dependencies',
      `-DincludeClassifiers=${platform}`,
      '-DincludeArtifactIds=openblas',
      `-DmarkersDirectory=${scratch}`,
    )
  })
  return {
    classPath: path.join(folder, '*'),
    openBlas: path.join(folder, 'org/bytedeco/openblas', platform, 'libopenblas.so.0'),
  }
}

module.exports = { PEERS, earlierCommand, python, sparkLibraries, streamsLibraries }
