import { stockKafka } from '../drivers/kafka/support'
import { start, until } from '../helpers/cli'
import { kafkaJobs } from '../helpers/jobs'
import { hasCheckpoint, rowsOf } from './changed-input'

const jobs = kafkaJobs()

test('a task waits, and says why, while an open transaction hides the end of its checkpoints', async () => {
  const topic = jobs.name('hidden')
  await jobs.log.ensureTopics([{ name: topic, partitions: 1, retentionMs: null }])
  await jobs.log.append(rowsOf(topic, 0, 100))
  await jobs.run({ topic, time: 't', window: '1h', once: true, keepOpen: true })
  await jobs.log.append(rowsOf(topic, 100, 50))
  const producer = stockKafka(jobs.connection.brokers).producer({ transactionalId: topic })
  await producer.connect()
  const transaction = await producer.transaction()
  await transaction.send({ topic: `tsqr.${topic}.1.checkpoints-local`, messages: [{ value: 'hidden' }] })
  const readTo = (offset) => hasCheckpoint(jobs.log, topic, ({ positions }) => positions[0].processedTo === offset)
  const { child, output } = start(['run', '--job', topic], jobs.env)
  try {
    await until(() => output.stderr.includes('An open transaction hides the last checkpoint'))
    await transaction.abort()
    await until(() => readTo(150))
  } finally {
    child.kill('SIGKILL')
    await producer.disconnect()
  }
})
