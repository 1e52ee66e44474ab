import { withServices } from '../../drivers/services'
import { carryOutReset, planReset } from '../../jobs/admin/reset'
import { type Command, jobOf } from '../command'
import { count } from '../format'

export const reset: Command = {
  name: 'reset',
  summary: "remove a job's runs and topics; a dry run without --yes",
  ownFlags: { '--yes': 'really remove them' },
  examples: ['--job telemetry', '--job telemetry --yes'],
  run({ options, own, terminal }) {
    const job = jobOf(options)
    return withServices(options, terminal, async (services) => {
      const plan = await planReset(services, job)
      const what = `${count(plan.runs.length, 'run')} of ${job}: ${count(plan.topics.length, 'topic')}, ${count(plan.groups.length, 'group')} and their Redis keys`
      const kept = plan.inputs.map((topic) => `The input topic ${topic} stays as it is.`)
      if (own.yes) await carryOutReset(services, plan)
      const topics = plan.topics.map((topic) => `  ${topic}`)
      const dryRun = [`This would remove ${what}.`, ...topics, ...kept, 'Nothing has been removed. Add --yes to do it.']
      await terminal.print((own.yes ? [`Removed ${what}.`, ...kept] : dryRun).join('\n'))
    })
  },
}
