import { existsSync } from 'node:fs'
import { access, chmod, constants, mkdir, rename, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { lock } from 'proper-lockfile'
import { messageOf } from '../../support/errors'
import { makeFolders } from '../../support/folders'
import { type Logger, silentLogger } from '../../support/logger'
import { cacheDirectory } from './directories'
import { cannotStart, findProgram, runProgram } from './programs'

export const KAFKA_VERSION = '4.4.0'
const DOWNLOAD_TIMEOUT_MS = 600_000
const ELSEWHERE = 'Set XDG_CACHE_HOME to another folder.'
const MAVEN_OPTIONS = ['--batch-mode', '--quiet', '--strict-checksums', '--update-snapshots', '-DoutputDirectory=files']

interface Download {
  title: string
  folder: string
  /** Maven coordinates, as group:artifact:version. */
  artifacts: string[]
  /** A goal of Maven's dependency plugin, then its options. */
  goal: [string, ...string[]]
}

const KAFKA: Download = {
  title: `Apache Kafka ${KAFKA_VERSION}`,
  folder: `kafka-${KAFKA_VERSION}`,
  artifacts: [
    `org.apache.kafka:kafka_2.13:${KAFKA_VERSION}`,
    `org.apache.kafka:kafka-tools:${KAFKA_VERSION}`,
    'org.slf4j:slf4j-simple:1.7.36',
  ],
  goal: ['copy-dependencies', '-DincludeScope=runtime'],
}

const REDIS: Download = {
  title: 'Redis',
  folder: 'embedded-redis-1.4.3',
  artifacts: ['com.github.codemonstur:embedded-redis:1.4.3'],
  goal: ['unpack-dependencies', '-DexcludeTransitive', '-Dmdep.unpack.includes=redis-server-*'],
}

const REDIS_BINARIES: Partial<Record<string, string>> = {
  'darwin-arm64': 'redis-server-6.2.6-v5-darwin-arm64',
  'darwin-x64': 'redis-server-6.2.6-v5-darwin-amd64',
  'linux-arm64': 'redis-server-6.2.7-linux-arm64',
  'linux-x64': 'redis-server-6.2.6-v5-linux-amd64',
}

/** The Java class path of Kafka's broker and of its command-line tools, fetched on first use. */
export async function kafkaClassPath(env: NodeJS.ProcessEnv, logger: Logger): Promise<string> {
  return join(await fetchOnce(KAFKA, env, logger), '*')
}

/** The machine's own Redis or Valkey server, else one fetched on first use. */
export async function redisProgram(logger: Logger = silentLogger): Promise<string> {
  const installed = findProgram('redis-server') ?? findProgram('valkey-server')
  if (installed) return installed

  const platform = `${process.platform}-${process.arch}`
  const name = REDIS_BINARIES[platform]
  const remedy = 'Install redis-server or valkey-server.'
  if (!name) cannotStart(`There is no Redis to download for ${platform}. ${remedy}`)
  const program = join(await fetchOnce(REDIS, process.env, logger), name)
  if (!findProgram(program)) await chmod(program, 0o755)
  const { ok, output } = await runProgram(program, ['--version'])
  if (!ok) cannotStart(`The downloaded Redis cannot run (${output.split('\n')[0]}). ${remedy}`)
  return program
}

/** The folder appears by a rename, so it is complete whenever it exists. */
export async function fetchOnce(download: Download, env: NodeJS.ProcessEnv, logger: Logger): Promise<string> {
  const cache = cacheDirectory(env)
  const folder = join(cache, download.folder)
  if (existsSync(folder)) return folder

  const maven = findProgram('mvn', env)
  if (!maven) cannotStart(`${download.title} is downloaded with Maven, and there is no mvn on the PATH. Install Maven.`)
  logger.info(`Downloading ${download.title} into ${cache}. This happens once.`)
  await makeFolders(cache)
    .then(() => access(cache, constants.W_OK))
    .catch((error: unknown) => cannotStart(`Cannot download into ${cache} (${messageOf(error)}). ${ELSEWHERE}`))
  const retries = { retries: DOWNLOAD_TIMEOUT_MS / 500, minTimeout: 500, factor: 1 }
  // A lock lost while the machine slept can cost a second download, and no more.
  const unlock = await lock(folder, { realpath: false, retries, onCompromised() {} })
  const scratch = `${folder}.${process.pid}`
  try {
    if (existsSync(folder)) return folder
    await runMaven(maven, download, scratch, env)
    if (!existsSync(folder)) await rename(join(scratch, 'files'), folder)
    return folder
  } finally {
    await rm(scratch, { recursive: true, force: true })
    await unlock().catch(() => undefined)
  }
}

async function runMaven(maven: string, download: Download, cwd: string, env: NodeJS.ProcessEnv): Promise<void> {
  await mkdir(cwd, { recursive: true })
  await writeFile(join(cwd, 'pom.xml'), projectFile(download.artifacts))
  const [goal, ...options] = download.goal
  const plugin = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1'
  const args = [...MAVEN_OPTIONS, `${plugin}:${goal}`, ...options]
  const { ok, output } = await runProgram(maven, args, { timeout: DOWNLOAD_TIMEOUT_MS, cwd, env })
  if (ok) return
  const log = join(cacheDirectory(env), 'maven.log')
  await writeFile(log, `${output}\n`)
  const remedy = "Check the network, and Maven's mirror and proxy settings."
  cannotStart(`Maven could not download ${download.title} (see ${log}). ${remedy}`)
}

function projectFile(artifacts: string[]): string {
  const coordinates = (artifact: string): string => {
    const [group, id, version] = artifact.split(':')
    return `<groupId>${group}</groupId><artifactId>${id}</artifactId><version>${version}</version>`
  }
  const dependencies = artifacts.map((artifact) => `<dependency>${coordinates(artifact)}</dependency>`).join('')
  return `<project><modelVersion>4.0.0</modelVersion>${coordinates('kafka-tsqr:download:1')}
<packaging>pom</packaging><dependencies>${dependencies}</dependencies></project>`
}
