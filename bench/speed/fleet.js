const path = require('node:path')
const { setTimeout: sleep } = require('node:timers/promises')
const { listRuns } = require('../../dist/runs/catalogue')
const { readCheckpoint } = require('../../dist/runtime/checkpoint-view')
const { shardCheckpointFormat } = require('../../dist/serde/records/fleet-state')
const { TSQR } = require('../support/files')
const { FLEET_OPTIONS, SENSORS, TestFleet, recordsOf } = require('../support/fleet')
const { count, figure, table } = require('../support/format')
const { PEERS, earlierCommand, streamsLibraries } = require('../support/install')
const { check } = require('../support/matrix')
const { allowedCores, runMeasured, runProcess, start, startServer } = require('../support/processes')
const { race } = require('../support/race')

const DEVICES = 10_000
const WINDOWS = 3
const INTERVAL_MS = 10_000
const LONGEST_WAIT_MS = 300_000
/** The last commit that wrote format 2. */
const EARLIER = '2c7cea1'
const FLAGS = Object.entries(FLEET_OPTIONS).flatMap(([name, value]) => [`--${name}`, value])

async function startStreams(folder) {
  const classPath = await streamsLibraries()
  await runProcess('javac', [
    '-proc:none',
    '-cp',
    classPath,
    '-d',
    folder,
    path.join(PEERS, 'streams', 'StreamsFleet.java'),
  ])
  return startServer('java', [
    '-XX:+UseParallelGC',
    '-Xms1g',
    '-cp',
    `${folder}${path.delimiter}${classPath}`,
    'StreamsFleet',
  ])
}

async function withFleet(cluster, shape, work) {
  const fleet = new TestFleet(shape)
  const topic = await cluster.newTopic()
  await fleet.publish(cluster, topic)
  const outcome = await work({ topic, fleet })
  await cluster.remove([topic], 100 * fleet.samples)
  return { samples: fleet.samples, ...outcome }
}

async function checkAndRemove(cluster, job, fleet) {
  const run = (await listRuns(cluster.log, job)).at(-1)
  await fleet.checkRun(cluster.log, run)
  await cluster.removeRun(run, 0)
}

async function byStreams(streams, cluster, folder, { topic, fleet }) {
  const [results, q] = [await cluster.newTopic(1), await cluster.newTopic()]
  const job = { brokers: cluster.brokers, topic, results, q, folder, sensors: SENSORS }
  const figures = await streams.ask({ ...job, windows: fleet.devices * fleet.windows })
  const factor = ({ key, value }) => {
    const numbers = new Float64Array(Uint8Array.from(value).buffer)
    return { key: `${key}`, window: numbers[0], data: numbers.subarray(1) }
  }
  await fleet.checkFactors(recordsOf(cluster.log, results, factor), recordsOf(cluster.log, q, factor))
  await cluster.remove([results, q, `${results}-rows-changelog`], 0)
  return figures
}

let jobs = 0

/** In a process that has run a job before. */
async function warmJob(cluster, { topic, fleet }, options) {
  const job = `fleet-${++jobs}`
  const { figures } = await cluster.submit(topic, { ...options, job })
  await checkAndRemove(cluster, job, fleet)
  return { seconds: figures.seconds }
}

/** A whole process, as a user starts it, and then the export of its results. */
async function wholeProcess(cluster, { topic, fleet }, tsqr = TSQR) {
  const job = `fleet-${++jobs}`
  const { seconds, peakMb } = await runMeasured([
    tsqr,
    'run',
    '--topic',
    topic,
    '--job',
    job,
    '--once',
    ...FLAGS,
    ...cluster.flags,
  ])
  const command = [process.execPath, tsqr, 'export', '--job', job, '--json', ...cluster.flags]
  const exported = await runProcess('bash', ['-c', 'TIMEFORMAT="%U %S"; { time "$@" | wc -l; } 2>&1', '-', ...command])
  const [lines, user, system] = exported.output.trim().split(/\s+/).slice(-3).map(Number)
  check(lines === fleet.devices * (fleet.windows + 1), 'the export lacks windows')
  await checkAndRemove(cluster, job, fleet)
  return { seconds, peakMb, exportSeconds: exported.seconds, exportCpuSeconds: user + system }
}

/** The same fleet from a CSV, in one process on one core and on two. */
function onCores(fleet, folder, runs) {
  const file = path.join(folder, 'fleet.csv')
  fleet.writeCsv(file)
  const args = [
    process.execPath,
    TSQR,
    'run',
    '--in-process',
    '--input',
    file,
    '--by',
    'device',
    '--time',
    'time',
    '--window',
    '1m',
    '--json',
  ]
  const on = (cores) => async () => {
    const { seconds, output } = await runProcess('bash', [
      '-c',
      '"$@" | wc -l',
      '-',
      'taskset',
      '--cpu-list',
      allowedCores().slice(0, cores).join(),
      ...args,
    ])
    check(Number(output) === fleet.devices * (fleet.windows + 1), 'the run lacks windows')
    return { seconds }
  }
  return race('a fleet from a file', { one: on(1), two: on(2) }, runs)
}

/** The seconds from a SIGKILL in mid-backlog until a new process has committed further work on every shard. */
async function recovery(cluster, { topic, fleet }) {
  const job = `fleet-${++jobs}`
  const args = [TSQR, 'run', '--topic', topic, '--job', job, ...FLAGS, ...cluster.flags]
  async function stepsOnce(condition) {
    for (const deadline = Date.now() + LONGEST_WAIT_MS; ; await sleep(100)) {
      check(Date.now() < deadline, 'the job made no progress')
      const [run] = await listRuns(cluster.log, job)
      const stepOf = async (partition) => {
        const { fleet: state } = await readCheckpoint(cluster.log, run, { stage: 'device', partition })
        return state ? shardCheckpointFormat.decode(state).step : 0
      }
      const exists = run && (await cluster.log.partitionCount(run.checkpoints('device', 0).topic))
      const steps = exists && (await Promise.all(Array.from({ length: exists }, (_, shard) => stepOf(shard))))
      if (steps && condition(steps)) return steps
    }
  }
  const first = start(process.execPath, args)
  first.child.stdout.resume()
  await stepsOnce((steps) => steps.reduce((sum, step) => sum + step) > 0.4 * fleet.samples)
  first.child.kill('SIGKILL')
  const killedMs = performance.now()
  const second = start(process.execPath, args)
  second.child.stdout.resume()
  await sleep(1000)
  const before = await stepsOnce(() => true)
  await stepsOnce((steps) => steps.every((step, shard) => step > before[shard]))
  const seconds = (performance.now() - killedMs) / 1000
  second.child.kill('SIGTERM')
  await second.ended.catch(() => {})
  await runProcess(process.execPath, [...args, '--once'])
  await checkAndRemove(cluster, job, fleet)
  return seconds
}

async function measure({ runs, scale, folder, cluster }) {
  const shape = { devices: Math.ceil(DEVICES * scale), windows: WINDOWS, intervalMs: INTERVAL_MS }
  const streams = await startStreams(folder)
  const small = await withFleet(cluster, shape, async (input) => {
    const [unkeyed, telegraf] = [await cluster.newTopic(), await cluster.newTopic()]
    await input.fleet.publish(cluster, unkeyed, 'unkeyed')
    await input.fleet.publish(cluster, telegraf, 'telegraf')
    const contenders = {
      ours: () => warmJob(cluster, input, FLEET_OPTIONS),
      streams: () => byStreams(streams, cluster, folder, input),
    }
    await race('warming up', contenders, 1)
    const times = await race('a fleet', contenders, runs)
    await streams.stop()
    const others = {
      keyed: contenders.ours,
      unkeyed: () => warmJob(cluster, { ...input, topic: unkeyed }, FLEET_OPTIONS),
      telegraf: () => warmJob(cluster, { ...input, topic: telegraf }, { window: FLEET_OPTIONS.window }),
    }
    const forms = await race('other forms', others, runs)
    await cluster.remove([unkeyed, telegraf], 0)
    return {
      ...times,
      forms,
      cores: await onCores(input.fleet, folder, runs),
      whole: await wholeProcess(cluster, input),
    }
  })
  // A model needs more rows than the usual fleet sends, so the same samples come from a tenth of the devices.
  const learning = await withFleet(
    cluster,
    { ...shape, devices: Math.ceil(shape.devices / 10), windows: 10 * WINDOWS },
    (input) => {
      const [plain, learnt] = [{}, { learn: 60 }].map(
        (more) => () => warmJob(cluster, input, { ...FLEET_OPTIONS, ...more }),
      )
      return race('learning', { plain, learnt }, runs)
    },
  )
  const long = await withFleet(cluster, { ...shape, windows: 10 * WINDOWS }, async (input) => ({
    whole: await wholeProcess(cluster, input),
    earlier: await wholeProcess(cluster, input, await earlierCommand(EARLIER)),
    recoverySeconds: await recovery(cluster, input),
  }))
  const many = await withFleet(cluster, { ...shape, devices: 10 * shape.devices }, async (input) => ({
    whole: await wholeProcess(cluster, input),
  }))
  return [{ columns: SENSORS.length, devices: shape.devices, small, learning, long, many }]
}

function describe([{ devices, small, long, many }]) {
  const row = (name, { samples, whole }) => [
    name,
    count(samples),
    ...[whole.seconds, whole.peakMb, whole.exportSeconds].map((value) => figure(value)),
  ]
  const processes = table(
    ['One whole process', 'Samples', 'Time, s', 'Peak memory, MB', 'Export, s'],
    [row('3 windows', small), row('30 windows', long), row(`3 windows of ${count(10 * devices)} devices`, many)],
  )
  const warm = `Warm, the first takes ${figure(small.ours.seconds)} s, and ${figure(small.streams.seconds)} s in Kafka Streams.`
  return `${processes}\n\n${warm} After a SIGKILL in the second, every shard is working again in ${figure(long.recoverySeconds)} s.`
}

const speedOver = (peer, own) => peer.seconds / own.seconds

module.exports = {
  needsKafka: true,
  measure,
  describe,
  targets: (entries) =>
    [
      {
        measure: 'times as fast as Kafka Streams',
        valueOf: ({ small }) => small.streams.seconds / small.ours.seconds,
        atLeast: 2,
      },
      { measure: 'peak memory, MB', valueOf: ({ small }) => small.whole.peakMb, atMost: 500 },
      { measure: 'seconds to recover from a SIGKILL', valueOf: ({ long }) => long.recoverySeconds, atMost: 12 },
      {
        measure: 'speed without keys, over keyed',
        valueOf: ({ small: { forms } }) => speedOver(forms.keyed, forms.unkeyed),
        atLeast: 0.6,
      },
      {
        measure: "speed as Telegraf's lines, over JSON",
        valueOf: ({ small: { forms } }) => speedOver(forms.keyed, forms.telegraf),
        atLeast: 0.7,
      },
      {
        measure: 'speed with --learn, over without',
        valueOf: ({ learning }) => speedOver(learning.plain, learning.learnt),
        atLeast: 0.6,
      },
      {
        measure: `CPU to export 31 windows as JSON, over commit ${EARLIER}'s`,
        valueOf: ({ long }) => long.whole.exportCpuSeconds / long.earlier?.exportCpuSeconds,
        atMost: 0.25,
      },
      {
        measure: 'speed from a file on two cores, over one',
        valueOf: ({ small: { cores } }) => speedOver(cores.one, cores.two),
        atLeast: 1.6,
      },
      {
        measure: 'times the time for each sample, for ten times the windows',
        valueOf: ({ small, long }) => (speedOver(long.whole, small.whole) * small.samples) / long.samples,
        atMost: 1,
      },
      {
        measure: 'times the peak memory, for ten times the windows',
        valueOf: ({ small, long }) => long.whole.peakMb / small.whole.peakMb,
        atMost: 1.25,
      },
    ].map((target) => ({
      ...target,
      entries,
      work: 'A fleet',
      size: `${count(entries[0].devices)} devices`,
      plotted: false,
    })),
}
