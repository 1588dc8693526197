//! The class `Engine`: some rows, and the requests that are put to them.

use std::collections::BTreeMap;

use arrow_pyarrow::{PyArrowType, Table};
use durtop_core::internal::Indexing;
use durtop_core::{Algorithm, Error, Result};
use durtop_exec::{Opened, needs_of};
use durtop_input::Needs;
use durtop_plot::Picture;
use durtop_proto::v1 as pb;
use pyo3::prelude::*;

use crate::answer::Answer;
use crate::raise;
use crate::reading::{Data, Reading};
use crate::waiting::{wait_for, wait_for_blocking};

#[pyclass(frozen, module = "durtop_engine")]
pub struct Engine {
    opened: Opened,
    source_types: arrow_schema::Schema,
}

#[pymethods]
impl Engine {
    /// With the request `only_query`, it reads what that needs and can answer no other.
    #[new]
    fn new(
        py: Python<'_>,
        data: Data,
        reading: Reading,
        only_query: Option<&[u8]>,
    ) -> PyResult<Self> {
        let options = reading.options().map_err(raise)?;
        let only_query: Option<pb::QueryRequest> =
            only_query.map(decode).transpose().map_err(raise)?;
        wait_for_blocking(py, move |check_interrupt| {
            let Some(request) = only_query else {
                let input = data.open(&options, &Needs::of_any_question())?;
                return Ok(Self {
                    source_types: input.source_types(),
                    opened: Opened::lasting(input, |_| check_interrupt())?,
                });
            };
            let question = durtop_exec::question(&request)?;
            question.check()?;
            // The paper's algorithms are meant to run on the tree.
            let indexing = match question.algorithm {
                Algorithm::Auto => Indexing::Scan,
                _ => Indexing::Build,
            };
            let input = data.open(&options, &needs_of(&request, &question)?)?;
            Ok(Self {
                source_types: input.source_types(),
                opened: Opened::for_question(input, &question, indexing, |_| check_interrupt())?,
            })
        })
    }

    /// The name of the time column.
    #[getter]
    fn time(&self) -> &str {
        let schema = self.opened.local.schema();
        &schema.field(schema.time).name
    }

    /// The zone in which times without one were read.
    #[getter]
    fn zone(&self) -> &str {
        &self.opened.local.schema().zone
    }

    /// The types that the columns came in.
    #[getter]
    fn source_types(&self) -> PyArrowType<arrow_schema::Schema> {
        PyArrowType(self.source_types.clone())
    }

    /// What the reader has guessed or left out so far.
    fn warnings(&self) -> Vec<String> {
        self.opened.warnings()
    }

    fn query(&self, py: Python<'_>, request: &[u8]) -> PyResult<PyArrowType<Table>> {
        wait_for(py, async {
            Ok(Answer::gather(self.opened.local.query(decode(request)?)?)
                .await?
                .table)
        })
    }

    /// The rows, and the causes of the wrong queries by their numbers.
    fn batch(
        &self,
        py: Python<'_>,
        request: &[u8],
    ) -> PyResult<(PyArrowType<Table>, BTreeMap<u64, String>)> {
        wait_for(py, async {
            let answer = Answer::gather(self.opened.local.batch(decode(request)?)?).await?;
            Ok((answer.table, answer.failures))
        })
    }

    /// The picture as SVG and as PNG.
    fn plot(&self, py: Python<'_>, request: &[u8]) -> PyResult<(String, Vec<u8>)> {
        let local = &self.opened.local;
        wait_for(py, async {
            let request: pb::QueryRequest = decode(request)?;
            let without_rows = pb::QueryRequest {
                limit: Some(0),
                ..request.clone()
            };
            let header = Answer::gather(local.query(without_rows)?).await?.header;
            let picture = Picture::draw(local, &request, &header).await?;
            Ok((picture.svg(), picture.png()?))
        })
    }
}

fn decode<Request: prost::Message + Default>(bytes: &[u8]) -> Result<Request> {
    Request::decode(bytes).map_err(Error::failed)
}
