// A real collectd writes to a topic, and one command with no other flag gives its host's matrix.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { start, until } from '../helpers/cli'
import { kafkaJobs } from '../helpers/jobs'
import { scratch } from '../helpers/scratch'

const jobs = kafkaJobs()
const { path, file } = scratch()

/** Unpacked and not installed, since installing the package starts a service. */
function unpackCollectd(): string {
  const folder = path('collectd')
  mkdirSync(folder)
  execFileSync('apt-get', ['download', 'collectd-core', 'librdkafka1', 'libyajl2', 'libltdl7'], {
    cwd: folder,
    stdio: 'pipe',
  })
  for (const name of readdirSync(folder)) execFileSync('dpkg-deb', ['--extract', name, '.'], { cwd: folder })
  return folder
}

test("shows the host's CPU, memory and network as columns", async () => {
  const [folder, topic] = [unpackCollectd(), jobs.name('collectd')]
  await jobs.log.ensureTopics([{ name: topic, partitions: 3, retentionMs: null }])
  const settings = `Hostname "web-1"
    FQDNLookup false
    Interval 1
    BaseDir "${folder}"
    PIDFile "${folder}/pid"
    PluginDir "${folder}/usr/lib/collectd"
    TypesDB "${folder}/usr/share/collectd/types.db"
    ${['cpu', 'memory', 'interface', 'write_kafka'].map((name) => `LoadPlugin ${name}`).join('\n')}
    <Plugin write_kafka>
      Property "metadata.broker.list" "${jobs.connection.brokers.join()}"
      <Topic "${topic}">
        Format JSON
      </Topic>
    </Plugin>\n`
  const libraries = readdirSync(join(folder, 'usr/lib')).map((name) => join(folder, 'usr/lib', name))
  const run = start(['run', '--topic', topic, '--window', '10s', '--json'], jobs.env)
  const collectd = spawn(join(folder, 'usr/sbin/collectd'), ['-f', '-C', file('collectd.conf', settings)], {
    env: { LD_LIBRARY_PATH: libraries.join(':') },
    stdio: 'ignore',
  })
  const stopped = once(collectd, 'close')
  try {
    await until(() => run.lines().length >= 2 || run.child.exitCode !== null || collectd.exitCode !== null)
  } finally {
    collectd.kill()
    run.child.kill('SIGINT')
    await Promise.all([stopped, run.ended])
  }
  expect(run.output.stderr).toMatch(/--source collectd --by host /)
  // The first window is only partly covered, and its first row has no rates yet.
  const [, whole] = run.lines()
  expect(whole).toMatchObject({ key: 'web-1', status: 'ok' })
  expect(whole.columns).toEqual(
    expect.arrayContaining(['cpu-0.cpu-user', 'memory.memory-used', 'interface-lo.if_octets.rx']),
  )
  expect(whole.rows).toBeGreaterThanOrEqual(8)
}, 180_000)
