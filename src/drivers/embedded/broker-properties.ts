export type Properties = Readonly<Record<string, string | number | boolean>>

/** What a lone broker needs to serve jobs and to start quickly. Its limits on clients stay at Kafka's defaults. */
export const LONE_BROKER: Properties = {
  'node.id': 1,
  'process.roles': 'broker,controller',
  'controller.listener.names': 'CONTROLLER',
  'auto.create.topics.enable': false,

  'offsets.topic.replication.factor': 1,
  'offsets.topic.num.partitions': 2,
  'transaction.state.log.replication.factor': 1,
  'transaction.state.log.min.isr': 1,
  'transaction.state.log.num.partitions': 2,
  'share.coordinator.state.topic.replication.factor': 1,
  'share.coordinator.state.topic.min.isr': 1,
  'group.initial.rebalance.delay.ms': 0,
  // A new job makes its topics in several steps, and each would wait 25 ms.
  'controller.quorum.append.linger.ms': 0,

  // The default of 100 kB would move a block in ten steps. This leaves the size to the system.
  'socket.send.buffer.bytes': -1,
  'socket.receive.buffer.bytes': -1,

  // Starting and stopping each take a few heartbeats.
  'broker.heartbeat.interval.ms': 200,

  // Disk space comes back a whole segment at a time, and must do so in the two seconds that the broker outlives a command.
  'log.segment.bytes': 64 << 20,
  'log.initial.task.delay.ms': 1000,
  'log.retention.check.interval.ms': 500,
  'log.segment.delete.delay.ms': 250,
  'log.cleaner.dedupe.buffer.size': 16 << 20,
}

/** Java reads a properties file as Latin-1 with backslash escapes, and a path may hold any character. */
export function formatProperties(properties: Properties): string {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  return Object.entries(properties)
    .map(([key, value]) => `${key}=${String(value).replace(/[^ -~]|\\/g, escape)}\n`)
    .join('')
}
