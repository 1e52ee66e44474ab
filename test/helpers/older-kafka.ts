// Brokers of earlier releases, from their jars. Each has its controller in a process of its own.
import { mkdirSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import { formatProperties, LONE_BROKER } from '../../src/drivers/embedded/broker-properties'
import { fetchOnce } from '../../src/drivers/embedded/downloads'
import { newClusterId } from '../../src/drivers/embedded/kafka'
import { freePort, LOOPBACK } from '../../src/drivers/embedded/ports'
import { findJava, runProgram } from '../../src/drivers/embedded/programs'
import { startServer } from '../../src/drivers/embedded/server-process'
import { connectKafka } from '../../src/drivers/kafka'
import { silentLogger } from '../../src/support/logger'
import { eventually } from './services-wait'

const JVM_OPTIONS = ['-Xmx512m', '-XX:TieredStopAtLevel=1', '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn']
const ONE_REPLICA = Object.fromEntries(
  Object.entries(LONE_BROKER).filter(([name]) => /^(offsets|transaction|group)\./.test(name)),
)

/** Refuses topic settings in the way that MSK Serverless is reported to. */
const POLICY = `
public class FewSettings implements org.apache.kafka.server.policy.CreateTopicPolicy {
  static final java.util.List<String> ALLOWED =
    java.util.List.of("cleanup.policy", "max.message.bytes", "retention.bytes", "retention.ms");
  public void configure(java.util.Map<String, ?> settings) {}
  public void close() {}
  public void validate(RequestMetadata request) {
    if (request.topic().startsWith("__")) return;
    for (String name : request.configs().keySet())
      if (!ALLOWED.contains(name))
        throw new org.apache.kafka.common.errors.PolicyViolationException("Cannot set " + name + ". Allowed: " + ALLOWED);
  }
}`

async function run(command, args) {
  const { ok, output } = await runProgram(command, args, { timeout: 120_000 })
  if (!ok) throw new Error(output)
}

async function releaseOf(scala, version, dir) {
  const artifacts = [`org.apache.kafka:kafka_${scala}:${version}`, 'org.slf4j:slf4j-simple:1.7.36']
  const download = { title: `Kafka ${version}`, folder: `kafka-${version}`, artifacts }
  const jars = await fetchOnce({ ...download, goal: ['copy-dependencies'] }, process.env, silentLogger)
  const java = await findJava(process.env)
  const classPath = ['-cp', [join(jars, 'slf4j-simple-1.7.36.jar'), join(jars, '*'), dir].join(delimiter)]
  const servers = []
  mkdirSync(dir, { recursive: true })
  return {
    compile: (source) => run(join(dirname(java), 'javac'), [...classPath, source]),
    tool: (...args) => run(java, [...JVM_OPTIONS, ...classPath, ...args]),
    settings(name, properties) {
      writeFileSync(join(dir, `${name}.properties`), formatProperties(properties))
      return join(dir, `${name}.properties`)
    },
    async start(mainClass, settings, port) {
      const args = [...JVM_OPTIONS, ...classPath, mainClass, settings]
      const server = await startServer({ name: mainClass, command: java, args, port, logFile: `${settings}.log` })
      servers.push(server)
      return server
    },
    stop: () => Promise.all(servers.map((server) => server.stop('SIGKILL'))),
  }
}

/** Kafka 2.4 on ZooKeeper, with its own limits. It enforces ACLs on `sasl`, where `user` logs in by PLAIN. */
export async function startKafka2(dir, user) {
  const release = await releaseOf('2.12', '2.4.1', dir)
  const [clientPort, port, saslPort] = [await freePort(), await freePort(), await freePort()]
  const keeper = { dataDir: join(dir, 'keeper'), clientPort, clientPortAddress: LOOPBACK, 'admin.enableServer': false }
  await release.start('org.apache.zookeeper.server.ZooKeeperServerMain', release.settings('keeper', keeper), clientPort)
  const login = `org.apache.kafka.common.security.plain.PlainLoginModule required user_${user.username}="${user.password}";`
  const settings = release.settings('broker', {
    ...ONE_REPLICA,
    'broker.id': 1,
    'zookeeper.connect': `${LOOPBACK}:${clientPort}`,
    'zookeeper.session.timeout.ms': 30_000,
    'log.dirs': join(dir, 'data'),
    listeners: `PLAINTEXT://${LOOPBACK}:${port},SASL_PLAINTEXT://${LOOPBACK}:${saslPort}`,
    'sasl.enabled.mechanisms': 'PLAIN',
    'listener.name.sasl_plaintext.plain.sasl.jaas.config': login,
    'authorizer.class.name': 'kafka.security.authorizer.AclAuthorizer',
    'super.users': 'User:ANONYMOUS',
  })
  await release.start('kafka.Kafka', settings, port)
  // It listens before it has joined the cluster.
  await eventually(async () => (await connectKafka({ brokers: [`${LOOPBACK}:${port}`] }, silentLogger)).close())
  return { plaintext: `${LOOPBACK}:${port}`, sasl: `${LOOPBACK}:${saslPort}`, stop: release.stop }
}

/** Kafka 3.9 on KRaft: two brokers, of which one is down, and a policy that refuses most topic settings. */
export async function startKafka3(dir, properties) {
  const release = await releaseOf('2.13', '3.9.1', dir)
  writeFileSync(join(dir, 'FewSettings.java'), POLICY)
  await release.compile(join(dir, 'FewSettings.java'))
  const [clusterId, controllerPort] = [newClusterId(), await freePort()]
  const startNode = async (id, role, listener, port) => {
    const settings = release.settings(`node-${id}`, {
      ...ONE_REPLICA,
      'node.id': id,
      'process.roles': role,
      'controller.listener.names': 'CONTROLLER',
      'controller.quorum.voters': `0@${LOOPBACK}:${controllerPort}`,
      listeners: `${listener}://${LOOPBACK}:${port}`,
      'log.dirs': join(dir, `data-${id}`),
      'create.topic.policy.class.name': 'FewSettings',
      ...properties,
    })
    await release.tool('kafka.tools.StorageTool', 'format', '--config', settings, `--cluster-id=${clusterId}`)
    return release.start('kafka.Kafka', settings, port)
  }
  await startNode(0, 'controller', 'CONTROLLER', controllerPort)
  await (await startNode(2, 'broker', 'PLAINTEXT', await freePort())).stop()
  const { port } = await startNode(1, 'broker', 'PLAINTEXT', await freePort())
  return { plaintext: `${LOOPBACK}:${port}`, stop: release.stop }
}
