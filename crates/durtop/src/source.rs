//! Where a query's rows are: in files, or in a cluster. Both give the same events.

use durtop_client::{Answers, Client, Watch};
use durtop_core::internal::{Indexing, find_column, quoted};
use durtop_core::{Error, Question, Result};
use durtop_exec::{Local, Opened};
use durtop_input::{Input, Memory, Needs};
use durtop_proto::{Event, v1 as pb};
use futures::StreamExt;
use futures::stream::{self, BoxStream};

use crate::args::Shared;
use crate::errors::from_client;
use crate::files::{refuse_to_overwrite, warn_of};

/// An answer as it arrives: a header, batches of rows, and a summary.
pub type Events = BoxStream<'static, Result<Event>>;

/// Something that answers queries.
pub enum Source {
    /// Files that this process reads.
    Files {
        local: Local,
        skipped_rows: u64,
    },
    Dataset(Remote),
}

impl Source {
    /// Reads the files, or prepares to call the cluster. The other arguments are for files. If every
    /// request will ask one question, that is `only_question`, and less may have to be read.
    pub fn open(
        args: &Shared,
        needs: &Needs,
        only_question: Option<&Question>,
        indexing: Indexing,
    ) -> Result<Self> {
        match args.connect.dataset(&args.source)? {
            Some(name) => Remote::new(args, name).map(Self::Dataset),
            None => Self::read_files(args, needs, only_question, indexing),
        }
    }

    fn read_files(
        args: &Shared,
        needs: &Needs,
        only_question: Option<&Question>,
        indexing: Indexing,
    ) -> Result<Self> {
        if args.snapshot.is_some() {
            return Err(Error::invalid("--snapshot needs a dataset on a --server"));
        }
        let options = args.reading.options(args.tz.as_deref());
        let input = Input::open(&args.source, &options, needs, Memory::Keep)?;
        refuse_to_overwrite(args.output.file.as_deref(), input.paths())?;

        let opened = match only_question {
            Some(question) => Opened::for_question(input, question, indexing, |_| Ok(()))?,
            None => Opened::whole(input, indexing, |_| Ok(()))?,
        };
        Ok(Self::of_files(opened))
    }

    /// It tells the user of the reader's guesses.
    pub fn of_files(opened: Opened) -> Self {
        warn_of(opened.warnings());
        Self::Files {
            local: opened.local,
            skipped_rows: opened.skipped_rows,
        }
    }

    /// How many bad rows were left out in opening it.
    pub fn skipped_rows(&self) -> u64 {
        match self {
            Self::Files { skipped_rows, .. } => *skipped_rows,
            Self::Dataset(_) => 0,
        }
    }

    pub async fn query(&self, request: pb::QueryRequest) -> Result<Events> {
        match self {
            Self::Files { local, .. } => local.query(request),
            Self::Dataset(remote) => {
                let answers = remote.client.query(&remote.name, request.into()).await;
                remote.events(answers.map_err(from_client)?)
            }
        }
    }

    pub async fn batch(&self, request: pb::BatchRequest) -> Result<Events> {
        match self {
            Self::Files { local, .. } => local.batch(request),
            Self::Dataset(remote) => {
                let answers = remote.client.batch(&remote.name, request.into()).await;
                remote.events(answers.map_err(from_client)?)
            }
        }
    }

    pub async fn sample(&self, request: pb::SampleRequest) -> Result<pb::SampleResponse> {
        match self {
            Self::Files { local, .. } => local.sample(request).await,
            Self::Dataset(Remote { client, name, .. }) => {
                client.sample_with(name, request).await.map_err(from_client)
            }
        }
    }
}

impl durtop_plot::Source for Source {
    async fn query(&self, request: pb::QueryRequest) -> Result<Events> {
        Self::query(self, request).await
    }

    async fn sample(&self, request: pb::SampleRequest) -> Result<pb::SampleResponse> {
        Self::sample(self, request).await
    }
}

/// A dataset in a cluster.
pub struct Remote {
    client: Client,
    name: String,
    /// The column that `--time` names. It is allowed so that one command line serves for a file
    /// and for its dataset, but it must agree with the dataset.
    time: Option<String>,
}

impl Remote {
    pub fn new(args: &Shared, name: &str) -> Result<Self> {
        args.reading.refuse_for_a_dataset()?;
        Ok(Self {
            time: args.reading.time.clone(),
            ..Self::on(args.connect.client()?, name)
        })
    }

    pub fn on(client: Client, name: &str) -> Self {
        Self {
            client,
            name: name.to_owned(),
            time: None,
        }
    }

    pub async fn watch(&self, request: pb::QueryRequest, after_row: Option<u64>) -> Result<Watch> {
        let watching = self.client.watch(&self.name, request.into(), after_row);
        let watch = watching.await.map_err(from_client)?;
        self.check_time_column(&watch.header().time)?;
        Ok(watch)
    }

    /// The client has already taken the header off the stream, so this puts it back.
    fn events(&self, answers: Answers) -> Result<Events> {
        let header = answers.header().clone();
        self.check_time_column(&header.time)?;
        let first = Event::Header(header, answers.schema());
        let rest = stream::try_unfold(answers, |mut answers| async {
            let event = answers.next_event().await.map_err(from_client)?;
            Ok(event.map(|event| (event, answers)))
        });
        Ok(stream::iter([Ok(first)]).chain(rest).boxed())
    }

    fn check_time_column(&self, actual: &str) -> Result<()> {
        if let Some(named) = &self.time
            && find_column([actual].into_iter(), named).is_err()
        {
            return Err(Error::invalid(format!(
                "{} was loaded with {} as its time, which a query cannot change",
                self.name,
                quoted(actual)
            )));
        }
        Ok(())
    }
}
