const { join } = require('node:path')
const { Redis } = require('ioredis')
const { newClusterId, startKafka } = require('../../dist/drivers/embedded/kafka')
const { LOOPBACK, freePort } = require('../../dist/drivers/embedded/ports')
const { startRedis } = require('../../dist/drivers/embedded/redis')
const { connectKafka, reachCluster } = require('../../dist/drivers/kafka')
const { retrying } = require('../../dist/drivers/kafka/protocol/faults')
const { silentLogger } = require('../../dist/support/logger')
require('../../scripts/launcher/typescript').registerTypeScript()

const { startProxy } = require('../helpers/proxy.ts')

const REPLICATED = {
  'offsets.topic.replication.factor': 3,
  'offsets.topic.num.partitions': 3,
  'transaction.state.log.replication.factor': 3,
  'transaction.state.log.min.isr': 2,
  'transaction.state.log.num.partitions': 3,
  'min.insync.replicas': 2,
  // The leaders of a killed broker's partitions move after this.
  'broker.session.timeout.ms': 6000,
  // Kafka's default, which the embedded broker turns off. It adds to the time that recovery can take.
  'group.initial.rebalance.delay.ms': 3000,
  // Leadership returns to a restarted broker soon, so that killing it again hurts again.
  'leader.imbalance.check.interval.seconds': 10,
}

/** A server that can be killed, and started again on the same ports and data. */
class Server {
  #process = null

  constructor(harness, launch) {
    this.harness = harness
    this.launch = launch
  }

  async start() {
    this.#process = await this.launch()
    this.harness.own(this.#process.pid)
  }

  async kill() {
    await this.#process.stop('SIGKILL')
    this.harness.disown(this.#process.pid)
  }
}

/** Workers are told of a listener behind the proxy. The producer, the checker and the other brokers go direct. */
function listenersOf({ port, controllerPort, proxiedPort, proxy }) {
  const both = (proxied) => `PLAINTEXT://${LOOPBACK}:${port},PROXIED://${LOOPBACK}:${proxied}`
  return {
    listeners: `${both(proxiedPort)},CONTROLLER://${LOOPBACK}:${controllerPort}`,
    'advertised.listeners': both(proxy.port),
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,PROXIED:PLAINTEXT,CONTROLLER:PLAINTEXT',
  }
}

/** Starts one broker or three, and Redis. */
async function startServers(harness, brokerCount) {
  // Otherwise each broker that starts keeps a core busy with its optimizing compiler.
  process.env.JAVA_TOOL_OPTIONS ??= '-XX:TieredStopAtLevel=1'
  const nodes = []
  for (let nodeId = 1; nodeId <= brokerCount; nodeId++) {
    const dir = join(harness.dir, `broker-${nodeId}`)
    const [port, controllerPort, proxiedPort] = [await freePort(), await freePort(), await freePort()]
    nodes.push({ nodeId, dir, port, controllerPort, proxiedPort, proxy: await startProxy(proxiedPort) })
  }
  const voters = nodes.map(({ nodeId, controllerPort }) => `${nodeId}@${LOOPBACK}:${controllerPort}`).join()
  const properties = { ...(brokerCount > 1 && REPLICATED), 'controller.quorum.voters': voters }
  const clusterId = newClusterId()
  const brokers = nodes.map(
    (node) =>
      new Server(harness, () =>
        startKafka({ ...node, clusterId, properties: { ...properties, 'node.id': node.nodeId, ...listenersOf(node) } }),
      ),
  )
  const redisPort = await freePort()
  const redis = new Server(harness, () => startRedis({ dir: join(harness.dir, 'redis'), port: redisPort }))
  await Promise.all([...brokers, redis].map((server) => server.start()))

  const addresses = nodes.map(({ port }) => `${LOOPBACK}:${port}`)
  const cluster = await reachCluster({ brokers: addresses }, silentLogger)
  const describe = (topics) => retrying(() => cluster.describe(topics))
  await harness.until('every broker to serve', async () => (await describe([])).brokers.length === brokerCount)
  const redisUrl = `redis://${LOOPBACK}:${redisPort}`
  const redisProxy = await startProxy(redisPort)
  return {
    brokers,
    redis,
    proxies: nodes.map(({ proxy }) => proxy),
    redisProxy,
    workerFlags: [
      '--brokers',
      nodes.map(({ proxy }) => `${LOOPBACK}:${proxy.port}`).join(),
      '--redis',
      `redis://${LOOPBACK}:${redisProxy.port}`,
    ],
    bootstrap: addresses.join(),
    log: await connectKafka({ brokers: addresses }, silentLogger),
    redisClient: new Redis(redisUrl).on('error', () => {}),
    /** Whether every broker holds an up-to-date replica of these topics and of Kafka's own. */
    async inSync(topics) {
      const described = await describe([...topics, '__consumer_offsets', '__transaction_state'])
      return described.topics.every(({ partitions }) => partitions.every(({ inSync }) => inSync.length === brokerCount))
    },
  }
}

module.exports = { listenersOf, startProxy, startServers }
