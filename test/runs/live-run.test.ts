import { refuseIfLive } from '../../src/runs/live-run'

afterEach(() => jest.restoreAllMocks())

test("the wait for a killed process's members is not cut short by a step of the host's clock", async () => {
  const run = { manifest: { job: 'pumps', run: 1 }, stages: [{ name: 'local' }], group: (stage) => stage }
  const answers = [['killed'], ['killed'], []]
  let wallMs = Date.now()
  jest.spyOn(Date, 'now').mockImplementation(() => (wallMs += 3_600_000))
  await refuseIfLive(run, { groupMembers: async () => answers.shift() }, 'Stop it.')
  expect(answers).toEqual([])
})
