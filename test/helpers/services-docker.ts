import { existsSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { LONE_BROKER } from '../../src/drivers/embedded/broker-properties'
import { KAFKA_VERSION } from '../../src/drivers/embedded/downloads'
import { freePort } from '../../src/drivers/embedded/ports'

// Testcontainers takes seconds to load, which a machine with no sign of Docker is spared.
const testcontainers = (): typeof import('testcontainers') => require('testcontainers')

export async function dockerAnswers() {
  const signs = [
    '/var/run/docker.sock',
    join(process.env.XDG_RUNTIME_DIR ?? '/run', 'docker.sock'),
    ...['.docker/run/docker.sock', '.docker/desktop/docker.sock', '.testcontainers.properties'].map((path) =>
      join(homedir(), path),
    ),
  ]
  if (!process.env.DOCKER_HOST && !signs.some((path) => existsSync(path))) return false
  return testcontainers()
    .getContainerRuntimeClient()
    .then(
      () => true,
      () => false,
    )
}

export async function startContainers() {
  const { GenericContainer, Wait, getContainerRuntimeClient } = testcontainers()
  const { host } = (await getContainerRuntimeClient()).info.containerRuntime
  // A broker tells clients its address, so the host's port must be known before it starts.
  const port = await freePort()
  const properties = {
    ...LONE_BROKER,
    'controller.quorum.voters': '1@localhost:9093',
    listeners: 'PLAINTEXT://:9092,INTERNAL://localhost:9094,CONTROLLER://localhost:9093',
    'advertised.listeners': `PLAINTEXT://${host}:${port},INTERNAL://localhost:9094`,
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT',
    'inter.broker.listener.name': 'INTERNAL',
  }
  const variables = Object.entries(properties).map(([key, value]) => [
    `KAFKA_${key.toUpperCase().replaceAll('.', '_')}`,
    String(value),
  ])
  const [kafka, redis] = await Promise.all([
    new GenericContainer(`apache/kafka:${KAFKA_VERSION}`)
      .withEnvironment(Object.fromEntries(variables))
      .withExposedPorts({ container: 9092, host: port })
      .withWaitStrategy(Wait.forLogMessage('Kafka Server started'))
      .withStartupTimeout(120_000)
      .start(),
    new GenericContainer('redis:7.4-alpine').withExposedPorts(6379).start(),
  ])
  return {
    broker: `${host}:${port}`,
    redis: `redis://${host}:${redis.getMappedPort(6379)}`,
    stop: () => Promise.all([kafka.stop(), redis.stop()]),
  }
}
