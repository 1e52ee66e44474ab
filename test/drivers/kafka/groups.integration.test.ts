import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { AssignerProtocol } from 'kafkajs'
import { connectKafka, reachCluster } from '../../../src/drivers/kafka'
import { Coordinator } from '../../../src/drivers/kafka/cluster'
import { leaveGroup } from '../../../src/drivers/kafka/protocol/requests'
import { silentLogger } from '../../../src/support/logger'
import { testServices } from '../../helpers/services'
import { newTopic, stockKafka, unique, until } from './support'

const { brokers } = testServices()
const admin = stockKafka(brokers).admin()
let log

beforeAll(async () => {
  log = await connectKafka({ brokers, clientId: 'tester' }, silentLogger)
  await admin.connect()
})
afterAll(() => Promise.all([log.close(), admin.disconnect()]))

async function join(group, topic) {
  const shares = []
  const onAssigned = (share) => shares.push(share)
  const member = await log.join({ group, topic, onAssigned, onFailed: onAssigned })
  await until(() => shares.length > 0)
  return { member, shares }
}

const describeGroup = async (group) => (await admin.describeGroups([group])).groups[0]

test.concurrent('members share the tasks, keep what they can, and take up new partitions', async () => {
  const [group, { topic }] = [unique('group'), await newTopic(log, 4)]
  const first = await join(group, topic)
  const second = await join(group, topic)
  await until(() => first.shares.length === 2)
  expect([await first.member.stillOwns(0), await first.member.stillOwns(3)]).toEqual([true, false])
  await log.ensureTopics([{ name: topic, partitions: 6, retentionMs: null }])
  await until(() => first.shares.length === 3 && second.shares.length === 2)
  expect([...first.shares[2], ...second.shares[1]].sort()).toEqual([0, 1, 2, 3, 4, 5])
  expect(first.shares[2]).toEqual([0, 1, expect.any(Number)])
  await first.member.leave()
  await until(() => second.shares.length === 3)
  expect(second.shares).toEqual([
    [2, 3],
    [2, 3, expect.any(Number)],
    [0, 1, 2, 3, 4, 5],
  ])
  expect(await first.member.stillOwns(0)).toBe(false)
})

test.concurrent('an extra member stands by, disturbs nobody, and takes over', async () => {
  const [group, { topic }] = [unique('group'), await newTopic(log)]
  const active = await join(group, topic)
  const standby = await join(group, topic)
  expect(await active.member.stillOwns(0)).toBe(true)
  await active.member.leave()
  await until(() => standby.shares.length === 2)
  expect([active.shares, standby.shares]).toEqual([[[0]], [[], [0]]])
})

test.concurrent.each([
  ['by asking', false],
  ['by asking again, once the last answer is stale', true],
])('a member that was thrown out learns it %s, and joins again', async (_, askedBefore) => {
  const [group, { topic }] = [unique('group'), await newTopic(log)]
  const { member, shares } = await join(group, topic)
  if (askedBefore) await member.stillOwns(0).then(() => sleep(300))
  const [{ memberId }] = (await describeGroup(group)).members
  const cluster = await reachCluster({ brokers }, silentLogger)
  await new Coordinator(cluster, 'group', group).send(leaveGroup({ group, members: [{ memberId }] }))
  cluster.close()
  await member.stillOwns(0)
  expect(shares.slice(0, 2)).toEqual([[0], []])
  await until(() => shares.length === 3)
  expect(await member.stillOwns(0)).toBe(true)
})

/** A member in a process of its own, whose session lasts far longer than a test may. */
async function joinApart(group, topic, host = null) {
  const program = `
    const [brokers, group, topic, host] = JSON.parse(process.argv[1])
    if (host) require('node:os').hostname = () => host
    const { joinGroup, syncGroup } = require('./dist/drivers/kafka/protocol/requests')
    const { Coordinator } = require('./dist/drivers/kafka/cluster')
    const userData = require('./dist/drivers/kafka/dead-members').processName()
    const subscription = { topics: [topic], share: { topics: [], userData } }
    const terms = { group, sessionMs: 600000, waitMs: 600000, protocols: [{ name: 'tsqr-sticky', subscription }] }
    const { silentLogger } = require('./dist/support/logger')
    require('./dist/drivers/kafka').reachCluster({ brokers }, silentLogger).then(async (cluster) => {
      const coordinator = new Coordinator(cluster, 'group', group)
      const { memberId } = await coordinator.send(joinGroup({ ...terms, memberId: '' }))
      const { generation } = await coordinator.send(joinGroup({ ...terms, memberId }))
      await coordinator.send(syncGroup({ group, memberId, generation, shares: [], waitMs: 60000 }))
      setTimeout(() => {}, 60000)
      console.log(memberId)
    })`
  // The first request for a group may have to wait for the broker to make its topic of offsets.
  await log.groupMembers(group)
  const child = spawn(process.execPath, ['-e', program, JSON.stringify([brokers, group, topic, host])])
  const memberId = String(await once(child.stdout, 'data')).trim()
  return { memberId, kill: () => child.kill('SIGKILL') && once(child, 'exit') }
}

test.concurrent('a newcomer takes over from a dead process of its host, without waiting out its session', async () => {
  const [group, { topic }] = [unique('group'), await newTopic(log, 2)]
  await (await joinApart(group, topic)).kill()
  expect((await join(group, topic)).shares).toEqual([[0, 1]])
})

test.concurrent.each([
  ['is alive', null],
  ['is on another host', 'elsewhere'],
])('a member whose process %s is not taken for dead', async (_, host) => {
  const [group, { topic }] = [unique('group'), await newTopic(log)]
  const other = await joinApart(group, topic, host)
  if (host) await other.kill()
  const member = await log.join({ group, topic, onAssigned() {}, onFailed() {} })
  await until(async () => (await describeGroup(group)).state !== 'Stable')
  const members = (await describeGroup(group)).members.map(({ memberId }) => memberId)
  await Promise.all([member.leave(), host || other.kill()])
  expect(members).toEqual(expect.arrayContaining([other.memberId]))
  expect(members).toHaveLength(2)
})

test('other tools can describe the group and see its position', async () => {
  const [group, at] = [unique('group'), await newTopic(log, 2)]
  expect(await log.groupMembers(group)).toEqual([])
  const { member } = await join(group, at.topic)
  const { protocolType, members } = await describeGroup(group)
  expect(protocolType).toBe('consumer')
  expect(AssignerProtocol.MemberAssignment.decode(members[0].memberAssignment).assignment).toEqual({
    [at.topic]: [0, 1],
  })
  expect(await log.groupMembers(group)).toEqual([expect.stringMatching(/^tester at \S+$/)])
  member.reportPosition(at, 41)
  member.reportPosition(at, 42)
  await member.leave()
  const [{ partitions }] = await admin.fetchOffsets({ groupId: group })
  expect(partitions).toMatchObject([{ partition: 0, offset: '42' }])
  await log.deleteGroups([group, unique('absent')])
  expect(await admin.fetchOffsets({ groupId: group })).toEqual([])
})
